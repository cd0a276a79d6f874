// Holds a restore's containers against the host: who would not start again, and who is run by something else.
import type { Docker } from "../../docker/client.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import { listNetworks, type Network } from "../../docker/resources.ts";
import { Failure, messageOf } from "../../errors.ts";
import { isWithin } from "../../host/paths.ts";
import { serviceRunning, type SystemService } from "../../host/systemctl.ts";
import { resolveReference } from "../../units/order.ts";
import { logsTo } from "../../units/precedence.ts";
import { presentOwner } from "../../units/present-owner.ts";
import type { Hindrance } from "../../units/start-needs/hindrance.ts";
import { LAYER_ROLE, type Need, needsOf } from "../../units/start-needs/needs.ts";
import { describeAttachment, examineStarts, type Readiness } from "../../units/start-needs/readiness.ts";
import { findShares, type Share } from "../../units/start-needs/shares.ts";
import { type Surroundings, unmet } from "../../units/start-needs/unmet.ts";
import type { Inventory } from "../../units/unit.ts";
import { affectedBy, type ContainerPlan, type ContainerRequest, planContainers } from "./containers.ts";

const REMOVES_VOLUMES =
  /\bdown\b[^;]* (-[a-z]*v[a-z]*|--volumes)\b|\bvolume (rm|remove|prune)\b|\bprune\b[^;]* --volumes/;
const REMOVES_ANONYMOUS_VOLUMES = /\brm\b[^;]* (-[a-z]*v[a-z]*|--volumes)\b/;

/** A systemd service that stays attached to containers which the restore must stop. */
export interface Supervisor extends SystemService {
  containers: Container[];
  /** Those that it makes anew at each start, with `docker run`. */
  makes: Container[];
  /** Those that come back under the same name. */
  names: string[];
}

export interface ExaminedPlan extends ContainerPlan {
  request: ContainerRequest;
  supervisors: Supervisor[];
  inventory: Inventory;
  networks: Network[];
  /** All that containers have mounted on the host. */
  hostShares: Share[];
}

/** Plans the containers, and adds what the host has against that plan. `start` is whether the saved ones are to run. */
export async function examineContainers(
  docker: Docker,
  wanted: ContainerRequest,
  inventory: Inventory,
  start: boolean,
): Promise<ExaminedPlan> {
  const [networks, shares] = await Promise.all([listNetworks(docker), findShares(inventory)]);
  const running = affectedBy(planContainers(wanted, inventory, networks, shares)).filter(({ State }) => State.Running);
  const readiness = await examineStarts(docker, inventory, running);
  const { supervisors, refusals } = await findSupervisors(running, readiness);
  const request: ContainerRequest = {
    ...wanted,
    unfit: running.map(({ Id }) => Id).filter((id) =>
      readiness.hindrances.get(id)?.some((each) => each.endsWithContainer)
    ),
    madeByOthers: supervisors.flatMap(({ makes }) => makes.map(nameOf)),
  };
  const plan = planContainers(request, inventory, networks, shares);
  plan.obstacles.push(...refusals);
  plan.notes.push(
    ...supervisors.map(({ name }) => `${name} runs containers that must stop, so systemd stops and starts it`),
  );
  for (const container of running.filter((each) => !request.madeByOthers?.includes(nameOf(each)))) {
    const step = plan.steps.find(({ existing }) => existing === container);
    if (step && !(start && step.saved.State.Running) || plan.surplus.includes(container)) continue;
    for (const hindrance of readiness.hindrances.get(container.Id) ?? []) {
      if (container.Controller && hindrance.endsWithContainer) continue;
      if (step?.action !== "replace" || hindrance.otherFiles) weigh(hindrance, container, plan, request, inventory);
    }
  }
  // Where nothing runs, nothing is lost by trying, and the data is back even if a start then fails.
  for (const { saved, action } of start && running.length > 0 ? plan.steps : []) {
    const wasExamined = action === "keep" && running.some((each) => nameOf(each) === nameOf(saved));
    if (!saved.State.Running || wasExamined) continue;
    for (const { reason, hint } of await unsuppliedNeeds(saved, request, readiness)) {
      plan.obstacles.push(
        new Failure(`${nameOf(saved)} would not start: ${reason}`, `${hint} Or restore with --no-start.`),
      );
    }
  }
  return { ...plan, request, supervisors, inventory, networks, hostShares: shares };
}

/** Makes a running container's hindrance an obstacle or a note, unless the restore itself ends it. */
function weigh(
  { reason, hint, path, reference, otherFiles, madeEmpty }: Hindrance,
  container: Container,
  plan: ContainerPlan,
  request: ContainerRequest,
  { containers }: Inventory,
): void {
  const name = nameOf(container);
  const isStep = plan.steps.some(({ existing }) => existing === container);
  const isRestored = path !== undefined && isSupplied(path, request);
  const needed = reference === undefined ? undefined : resolveReference(reference, containers);
  const owner = reference !== undefined && !needed ? presentOwner(container, reference, containers) : undefined;
  if (isRestored && otherFiles !== "at risk") return;
  if (needed && plan.steps.some(({ existing, saved }) => existing === needed && saved.State.Running)) return;
  if (owner) plan.notes.push(`${name} is made anew, to join ${nameOf(owner)}: ${reason}`);
  else if (isRestored && isStep || otherFiles === "harmless" || madeEmpty && isStep) {
    plan.notes.push(`${name} will not come back on the files that it has now: ${reason}`);
  } else {
    plan.obstacles.push(new Failure(`${name} has to stop, and would not start again as it is: ${reason}`, hint));
  }
}

/** Whether the restore puts something at that path. */
function isSupplied(path: string, { sources }: ContainerRequest): boolean {
  return sources.some(({ name, path: root = name, without }) =>
    [root, name].some((each) =>
      isWithin(each, path) || isWithin(path, each) && !without.some((inner) => isWithin(path, `${each}/${inner}`))
    )
  );
}

/** What a container that is made from the point needs, and neither the point nor the host has. */
async function unsuppliedNeeds(
  saved: Container,
  request: ContainerRequest,
  around: Surroundings,
): Promise<Hindrance[]> {
  const isOpen = (need: Need): boolean => {
    if (need.kind === "log server") return !request.containers.some((collector) => logsTo(saved, collector));
    if (need.kind !== "path") return !["owner", "link", "network", "volume"].includes(need.kind);
    return need.role !== LAYER_ROLE && !need.madeEmpty && !isSupplied(need.path, request);
  };
  const needs = needsOf(saved, around.inventory, around.networks).filter(isOpen);
  return (await Array.fromAsync(needs, (need) => unmet(need, around))).filter((each) => each !== undefined);
}

async function findSupervisors(
  running: Container[],
  { attachments }: Readiness,
): Promise<{ supervisors: Supervisor[]; refusals: Failure[] }> {
  const supervisors = new Map<string, Supervisor>();
  const refusals = new Map<string, Failure>();
  const concerned = attachments.filter(({ containers }) => containers.some((each) => running.includes(each)));
  for (const attachment of concerned) {
    const names = attachment.containers.map(nameOf).join(", ");
    const service = await serviceRunning(attachment.pid).catch(messageOf);
    if (typeof service !== "object") {
      const message = `${describeAttachment(attachment)} runs ${names} in the foreground, and would react to a stop${
        service ? `; ${service}` : ""
      }`;
      refusals.set(names, new Failure(message, "End that command, or what launched it, and then restore again."));
      continue;
    }
    const own = attachments.filter(({ launcher }) => launcher === service.name);
    const containersOf = (some: typeof own): Container[] => [...new Set(some.flatMap(({ containers }) => containers))];
    const containers = containersOf(own);
    supervisors.set(service.name, {
      ...service,
      containers,
      makes: containersOf(own.filter(({ command }) => command === "docker run")),
      names: containersOf(own.filter(({ stableNames }) => stableNames)).map(nameOf),
    });
    const lines = own.flatMap(({ scripts }) => scripts).flatMap((text) => text.split("\n"));
    const commands = [
      ...service.commands,
      ...lines.filter((line) => /docker|compose/i.test(line) && !/^\s*#/.test(line)),
    ];
    const runs = (pattern: RegExp): boolean => commands.some((command) => pattern.test(command));
    const losesAnonymous = attachment.command === "docker run" || runs(REMOVES_ANONYMOUS_VOLUMES);
    const hasAnonymous = containers.some(({ Mounts }) => Mounts.some(({ Name = "" }) => /^[0-9a-f]{64}$/.test(Name)));
    if (runs(REMOVES_VOLUMES) || losesAnonymous && hasAnonymous) {
      const hint = `Change the service so that it keeps its volumes, or get the files with "restore --to".`;
      refusals.set(names, new Failure(`${service.name} runs ${names}, and its restart would drop their volumes`, hint));
    }
  }
  return { supervisors: [...supervisors.values()], refusals: [...refusals.values()] };
}
