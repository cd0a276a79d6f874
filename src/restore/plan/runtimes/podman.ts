// What this host has against a point's pods, Quadlets and Podman secrets.
import type { Docker } from "../../../docker/client.ts";
import { type Container, nameOf } from "../../../docker/containers.ts";
import type { SystemdController } from "../../../docker/controllers/schema.ts";
import { hasSecret } from "../../../docker/podman/create.ts";
import { isServiceKnown } from "../../../docker/podman/quadlets.ts";
import { explain, Failure } from "../../../errors.ts";
import type { Recipe } from "../../../points/restore-point.ts";
import type { ContainerPlan } from "../containers.ts";

const FILES_ALONE = `"restore --to DIR" gets the files without it.`;

export async function examineOnPodman(
  docker: Docker,
  { steps, controlled }: ContainerPlan,
  { files }: Pick<Recipe, "files">,
): Promise<{ obstacles: Failure[]; notes: string[] }> {
  const made = [...steps.flatMap(({ saved, action }) => action === "keep" ? [] : saved), ...controlled];
  const native = made.filter(({ Podman, Controller }) =>
    Podman && (Podman.pod || Controller || Podman.secrets.length > 0)
  );
  if (!docker.isPodman) {
    const refusal = (container: Container): Failure =>
      new Failure(
        `${nameOf(container)} needs Podman, for its pod, Quadlet or secrets`,
        `Restore on Podman. ${FILES_ALONE}`,
      );
    return { obstacles: native.map(refusal), notes: [] };
  }
  const obstacles: Failure[] = [];
  for (const name of new Set(native.flatMap(({ Podman }) => Podman?.secrets ?? []))) {
    if (await hasSecret(docker, name)) continue;
    const hint = `Make it with "podman secret create ${name} FILE", then restore again.`;
    obstacles.push(new Failure(`It needs the secret ${name}, which is neither in the point nor on this engine`, hint));
  }
  const notes = steps.flatMap(({ saved, existing }) =>
    saved.Podman?.role === "infra" && existing && podSettingsOf(saved) !== podSettingsOf(existing)
      ? `The pod ${saved.Podman.pod?.name} keeps its present ports and networks, which are not the point's. ` +
        "To have those, remove the pod and restore again"
      : []
  );
  const services = new Map(
    controlled.flatMap(({ Controller, Podman }) =>
      Controller?.kind === "systemd"
        ? [[Controller.name, { controller: Controller, file: Podman?.quadlet?.file }] as const]
        : []
    ),
  );
  for (const { controller, file } of services.values()) {
    const isSaved = files.some(({ path }) => path === file);
    await requireService(docker, controller, isSaved).catch((error: unknown) => {
      const { message, hint } = explain(error);
      obstacles.push(new Failure(message, hint, { cause: error }));
    });
    notes.push(
      `${controller.name} makes its containers, ${isSaved ? "from the point's files" : "from its present file"}`,
    );
  }
  return { obstacles, notes };
}

function podSettingsOf({ HostConfig, NetworkSettings, Podman }: Container): string {
  const ports = Object.entries(HostConfig.PortBindings ?? {}).sort();
  return JSON.stringify([ports, Object.keys(NetworkSettings.Networks).sort(), Podman?.pod?.shares]);
}

async function requireService(docker: Docker, { name, uid }: SystemdController, isSaved: boolean): Promise<void> {
  const owner = (await Deno.stat(docker.socket)).uid;
  if (owner !== (uid ?? 0)) {
    throw new Failure(
      `${name} belongs to user ${uid ?? 0}, and the engine at ${docker.socket} to user ${owner}`,
      `Restore on the socket of a user with that id. ${FILES_ALONE}`,
    );
  }
  if (await isServiceKnown(name, uid) || isSaved) return;
  throw new Failure(
    `${name} is not on this host, and this restore does not bring its file`,
    `Put the file back and reload systemd, or restore the whole unit. ${FILES_ALONE}`,
  );
}
