// What a restore would not bring back of an engine, or of a unit's pods, Quadlets and services, said at backup time.
import { type Docker, isAtLeast } from "../../docker/client.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import { anonymousVolumesOf } from "../../docker/controllers/impediments.ts";
import { isJob, SERVICE_LABEL, type ServiceDefinition } from "../../docker/swarm/schema.ts";
import { mountsTiedToTask } from "../../docker/swarm/task-mounts.ts";
import type { UnitSettings } from "../../units/settings.ts";
import type { LeftOut } from "../../units/sources.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import type { Unit } from "../../units/unit.ts";

type Warning = { text: string; hint: string };

/** From this version on, Podman can turn a container's restart policy off, as a restore must. */
const OLDEST_PODMAN = "5.1";
const DATA_ALONE = `Keep what makes it. "restore --to" gets its files.`;

export function engineWarnings({ isPodman, engineVersion }: Docker): Warning[] {
  if (!isPodman || isAtLeast(engineVersion, OLDEST_PODMAN)) return [];
  return [{
    text: `This engine is Podman ${engineVersion}: the data is saved, but a restore takes Podman ${OLDEST_PODMAN}`,
    hint: `Upgrade Podman. Until then, "restore --to" gets the files.`,
  }];
}

export function unrestorableOf(
  { containers }: Unit,
  { secrets }: Pick<UnitSettings, "secrets">,
): { leftOut: LeftOut[]; warnings: Warning[] } {
  const services = containers.flatMap(({ Swarm }) => Swarm ? [Swarm.service, ...Swarm.others] : []);
  const leftOut = [...containers.flatMap(leftOutOnPodman), ...services.flatMap((each) => leftOutOf(each, secrets))];
  return {
    leftOut: [...new Map(leftOut.map((each) => [each.what, each])).values()],
    warnings: [...new Map(containers.flatMap(warningsAbout).map((each) => [each.text, each])).values()],
  };
}

function leftOutOnPodman(container: Container): LeftOut[] {
  const { secrets = [], unkept = [] } = container.Podman ?? {};
  return [
    ...secrets.map((name) => ({
      what: `secret ${name}`,
      reason: "Podman's secrets are not saved; a restore needs it",
    })),
    // A controller makes it from its own file.
    ...(container.Controller ? [] : unkept).map((setting) => (
      { what: `${nameOf(container)}: ${setting}`, reason: "a container that is made anew does not get it" }
    )),
  ];
}

function leftOutOf({ spec, configs }: ServiceDefinition, secrets: UnitSettings["secrets"]): LeftOut[] {
  return [
    ...(spec.TaskTemplate.ContainerSpec.Secrets ?? []).map(({ SecretName }) => (
      { what: `secret ${SecretName}`, reason: "Swarm never gives a secret back; a restore needs it" }
    )),
    ...secrets === "omit" ? configs.map(({ Name }) => ({ what: `config ${Name}`, reason: `secrets is "omit"` })) : [],
    ...isJob(spec) ? [{ what: `service ${spec.Name}`, reason: "a job is not run again" }] : [],
  ];
}

function warningsAbout(container: Container): Warning[] {
  const { Config, Controller, Impediment, Podman, Swarm } = container;
  const service = Config.Labels[SERVICE_LABEL];
  if (service && !Swarm) {
    const text = `The service ${service} is not saved, only its data: ${Impediment?.reason ?? "its task is broken"}`;
    return [{ text, hint: DATA_ALONE }];
  }
  if (!Controller) return [];
  const warnings = anonymousVolumesOf(container).map(({ Destination }) => ({
    text: `${Controller.name} would come back without the anonymous volume at ${Destination}`,
    hint: `Mount a named volume there. Until then, "restore --to" gets its files.`,
  }));
  if (Controller.kind === "systemd" && (!Podman?.quadlet || isSystemTree(Podman.quadlet.file, "/run"))) {
    const text = `The file of ${Controller.name} is not saved, so on another host ${
      nameOf(container)
    } will not come back`;
    warnings.push({ text, hint: "Keep that file yourself, or make it a Quadlet in /etc/containers/systemd." });
  }
  for (const { Destination } of mountsTiedToTask(container)) {
    const text = `${Controller.name} would come back without the data at ${Destination}, which is named after a task`;
    warnings.push({ text, hint: "Give it a name that a new task gets too. Until then, copy it over after a restore." });
  }
  for (const label of Object.keys(Swarm?.service.spec.Labels ?? {})) {
    if (!label.startsWith("kopi-docka.") || label in Config.Labels) continue;
    const text = `The label ${label} is on the service ${service} and not on its containers, so it has no effect`;
    warnings.push({ text, hint: `Move it from "deploy: labels:" to "labels:", or use --container-label.` });
  }
  for (const { spec } of Swarm?.others ?? []) {
    if (!spec.TaskTemplate.ContainerSpec.Mounts?.some(({ Type }) => Type === "volume")) continue;
    const text = `The service ${spec.Name} has no task on this node, so its volumes are not in the point`;
    warnings.push({ text, hint: "Back up the node that it runs on too." });
  }
  return warnings;
}
