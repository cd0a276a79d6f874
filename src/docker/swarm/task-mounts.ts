// Mounts whose source is a template that names the task, and so is another for a task that takes its place. Pure.
import { type Container, nameOf } from "../containers.ts";
import type { ServiceSpec } from "./schema.ts";

/** Where a task in `slot` has data that no new task would mount. New tasks get the slots from 1 up. */
export function placesTiedToTask({ Mode, TaskTemplate }: ServiceSpec, slot: number): string[] {
  const isSlotLost = slot > (Mode.Replicated?.Replicas ?? Infinity);
  const tie = isSlotLost ? /\{\{[^}]*\.Task\b/ : /\{\{[^}]*\.Task\b(?!\.Slot)/;
  return (TaskTemplate.ContainerSpec.Mounts ?? []).filter(({ Source = "" }) => tie.test(Source))
    .map(({ Target }) => Target);
}

/** Those of a task's mounts that its service would not mount again after a restore. */
export function mountsTiedToTask(container: Container): Container["Mounts"] {
  if (!container.Swarm) return [];
  // A task is called SERVICE.SLOT.ID.
  const places = placesTiedToTask(container.Swarm.service.spec, Number(nameOf(container).split(".").at(-2)));
  return container.Mounts.filter(({ Destination }) => places.includes(Destination));
}
