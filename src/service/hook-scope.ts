import { nameOf } from "../docker/containers.ts";
import { serviceOf, type Unit } from "../units/unit.ts";
import type { HookScope } from "./hooks.ts";

export function hookScope(unit: Pick<Unit, "name" | "containers">, backupId: string | undefined): HookScope {
  const containers = unit.containers.map((container) => ({
    id: container.Id,
    name: nameOf(container),
    service: serviceOf(container),
    running: container.State.Running && !container.State.Paused,
  }));
  return { unit: unit.name, backupId, containers };
}
