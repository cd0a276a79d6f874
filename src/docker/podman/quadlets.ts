// Containers that a systemd service makes at each start: Quadlets, and the units of "podman generate systemd".
import { Failure, messageOf } from "../../errors.ts";
import { sleep } from "../../host/concurrency.ts";
import { readProcessFile } from "../../host/process-table.ts";
import { dependentsOf, serviceState, showService, startService, stopService } from "../../host/systemctl.ts";
import type { Docker } from "../client.ts";
import type { Container } from "../containers.ts";
import { changesImage, losesVolumes } from "../controllers/impediments.ts";
import { CONTROLLER_START_SECONDS, type Impediment, type SystemdController } from "../controllers/schema.ts";
import type { PodmanContainer } from "./schema.ts";

export const UNIT_LABEL = "PODMAN_SYSTEMD_UNIT";

const POLL_MS = 100;
const QUADLET_FILE = /\.(container|pod|kube)$/;
const SHARED_FILE = /\.(volume|network|image|build)$/;
const DELETES_VOLUMES = /\bkube down\b[^;]* --force|\bvolume (rm|prune)\b|\bprune\b[^;]* --volumes/;
const PROPERTIES = [
  ...["LoadState", "SourcePath", "NeedDaemonReload", "Requires", "EnvironmentFiles"],
  ...["ExecStart", "ExecStartPre", "ExecStop", "ExecStopPost"],
];

/**
 * Gives a container its controller, if it has one. Its label alone says nothing: an image can carry it, and
 * podman-compose sets it everywhere. So the container's monitor, `conmonPid`, must run in that very service.
 */
export async function describeQuadlet(
  docker: Docker,
  container: Container,
  podman: PodmanContainer,
  conmonPid: number,
  createCommand: string[],
): Promise<void> {
  const name = container.Config.Labels[UNIT_LABEL];
  if (!name?.endsWith(".service") || !container.State.Running) return;
  const group = /^\d+:(?:name=systemd)?:(.*)$/m.exec(readProcessFile(conmonPid, "cgroup") ?? "")?.[1] ?? "";
  if (!group.split("/").includes(name)) return;
  const user = /\/user@(\d+)\.service\//.exec(group)?.[1];
  const uid = user === undefined ? undefined : Number(user);
  const controller: SystemdController = { kind: "systemd", name, uid, dependents: [] };
  try {
    const properties = await showService(name, PROPERTIES, uid);
    const [file = ""] = properties("SourcePath");
    if (QUADLET_FILE.test(file)) podman.quadlet = await filesOf(file, properties, createCommand, uid);
    // A service that only starts containers which outlive it, as podman-compose's does, controls nothing.
    else if (!container.HostConfig.AutoRemove && properties("LoadState").join() === "loaded") return;
    controller.dependents = await dependentsOf(name, uid);
    container.Impediment = impedimentOf(name, properties) ?? losesVolumes(container) ??
      (podman.role ? undefined : await changesImage(docker, container, container.Config.Image));
  } catch (error) {
    const hint = "Run kopi-docka on the host, where it can use systemctl.";
    container.Impediment = { kind: "stuck", reason: `${name} runs it, and ${messageOf(error)}`, hint };
  }
  container.Controller = controller;
}

type Properties = Awaited<ReturnType<typeof showService>>;

function impedimentOf(name: string, properties: Properties): Impediment | undefined {
  const commands = ["ExecStartPre", "ExecStop", "ExecStopPost"].flatMap(properties);
  if (commands.some((command) => DELETES_VOLUMES.test(command))) {
    return { kind: "stuck", reason: `a restart of ${name} deletes volumes`, hint: "Change it so that it keeps them." };
  }
  if (properties("LoadState").join() !== "loaded") {
    return {
      kind: "changed",
      reason: `${name} is masked, or its file is gone`,
      hint: "Put it back, and reload systemd.",
    };
  }
  if (properties("NeedDaemonReload").join() !== "yes") return undefined;
  const hint = `Run "systemctl daemon-reload", and restart it when it is to have the new settings.`;
  return { kind: "changed", reason: `the file of ${name} has changed since systemd read it`, hint };
}

async function filesOf(
  file: string,
  properties: Properties,
  createCommand: string[],
  uid: number | undefined,
): Promise<PodmanContainer["quadlet"]> {
  const required = properties("Requires").join(" ").split(" ").filter((unit) => unit.endsWith(".service"));
  const sources = await Array.fromAsync(
    required,
    async (unit) => (await showService(unit, ["SourcePath"], uid))("SourcePath"),
  );
  const words = createCommand.flatMap((word) => word.startsWith("--") ? word.split(/=(.*)/s, 2) : word);
  const inputs = [
    ...words.filter((_, index) => /^--(env|label)-file$/.test(words[index - 1] ?? "")),
    ...properties("EnvironmentFiles").map((entry) => entry.replace(/ \(ignore_errors=\w+\)$/, "")),
    ...file.endsWith(".kube") ? properties("ExecStart").join(" ").match(/(?<=[ =])\/\S+\.ya?ml\b/g) ?? [] : [],
  ];
  return {
    file,
    shared: sources.flat().filter((path) => SHARED_FILE.test(path)),
    inputs: inputs.filter((path) => path.startsWith("/")),
  };
}

export async function stopQuadlet({ name, uid }: SystemdController): Promise<void> {
  // After a power cut, or once its file is gone, systemd may not know it.
  if (await serviceState(name, uid) !== "inactive") await stopService(name, uid);
}

export async function startQuadlet({ name, uid, dependents, restored }: SystemdController): Promise<void> {
  if (restored?.runs === false) return;
  for (const unit of [name, ...dependents]) await startService(unit, uid);
  const end = performance.now() + CONTROLLER_START_SECONDS * 1000;
  while (true) {
    const state = await serviceState(name, uid);
    if (state === "active") return;
    if (state === "failed" || state === "inactive" || performance.now() > end) {
      const log = `journalctl ${uid === undefined ? "-u " : "_SYSTEMD_USER_UNIT="}${name}`;
      throw new Failure(`${name} is ${state} after its start: see "${log}"`, "Mend that, and start it.");
    }
    await sleep(POLL_MS);
  }
}

export async function isQuadletDown({ name, uid }: SystemdController): Promise<boolean> {
  return await isServiceKnown(name, uid) && await serviceState(name, uid) !== "active";
}

export async function isServiceKnown(name: string, uid: number | undefined): Promise<boolean> {
  return (await showService(name, ["LoadState"], uid))("LoadState").join() === "loaded";
}
