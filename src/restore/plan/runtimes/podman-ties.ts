// What ties containers on Podman to each other and to their pods, as far as a restore has to mind it. Pure.
import { type Container, type Mount, nameOf } from "../../../docker/containers.ts";
import { Failure } from "../../../errors.ts";
import type { ContainerStep } from "../container-step.ts";

/** Whether `container` names `other` in `--requires`. Podman then does not remove `other` before it. */
export function requires(container: Container, other: Container): boolean {
  return container.Podman?.requires.includes(other.Id) ?? false;
}

/** The container with each id in its `--requires` replaced by what `rename` makes of it. */
export function withRequired(container: Container, rename: (id: string) => string): Container {
  const { Podman } = container;
  return Podman ? { ...container, Podman: { ...Podman, requires: Podman.requires.map(rename) } } : container;
}

/** The init containers that run before this one. Podman goes by their age, so it has to be made after them. */
export function earlierInits(container: Container, containers: Container[]): Container[] {
  const names = infraOf(container, containers)?.Podman?.inits ?? [];
  const earlier = names.slice(0, Math.max(names.indexOf(nameOf(container)), 0));
  return containers.filter((each) => earlier.includes(nameOf(each)));
}

/** What Podman would refuse only once the restore is under way. `containers` are all that are there now. */
export function tieObstacles(steps: ContainerStep[], containers: Container[]): Failure[] {
  const replaced = steps.flatMap(({ existing, action }) => action === "replace" && existing || []);
  const held = replaced.flatMap((old) =>
    containers.filter((each) => requires(each, old) && !replaced.includes(each)).map((each) =>
      new Failure(
        `${nameOf(each)} requires ${nameOf(old)}, which is replaced, and cannot be made anew with it`,
        `Remove ${nameOf(each)}, or stop the service that runs it, then restore again.`,
      )
    )
  );
  const made = steps.flatMap(({ saved, action }) => action === "keep" ? [] : saved);
  const late = made.filter((saved) =>
    saved.Podman?.settings.init_container_type && infraOf(saved, containers)?.State.Running
  )
    .map((saved) =>
      new Failure(
        `The init container ${nameOf(saved)} has to be made, and Podman adds none to a pod that runs`,
        `Run "podman pod stop ${saved.Podman?.pod?.name}", then restore again.`,
      )
    );
  const covered = made.flatMap((saved) =>
    (infraOf(saved, containers)?.Mounts ?? []).flatMap((given) => {
      const own = saved.Mounts.find(({ Destination }) => Destination === given.Destination);
      if (!own || describe(own) === describe(given)) return [];
      const pod = saved.Podman?.pod?.name;
      return new Failure(
        `${nameOf(saved)} needs ${describe(own)} at ${own.Destination}, where the pod ${pod} now puts ${
          describe(given)
        }`,
        `Remove the pod with "podman pod rm -f ${pod}", which keeps its named volumes, then restore again.`,
      );
    })
  );
  return [...held, ...late, ...covered];
}

function infraOf({ Podman: own }: Container, containers: Container[]): Container | undefined {
  return own?.pod && containers.find(({ Podman }) => Podman?.role === "infra" && Podman.pod?.name === own.pod?.name);
}

function describe({ Name, Source }: Mount): string {
  return Name ? `the volume ${Name}` : Source;
}
