// Units move one after the other, and the earlier ones then write on the other host. So no data may travel twice.
import { join } from "node:path";
import { Failure } from "../../errors.ts";
import { isWithin } from "../../host/paths.ts";
import { movePath } from "../../points/path-map.ts";
import type { Source } from "../../units/unit.ts";
import type { Places } from "./protocol.ts";

/** A source that travels with a unit. */
export interface Cargo {
  unit: string;
  source: Source;
}

/**
 * Undefined where `source` shares nothing with the `earlier` cargo. The unit that takes it along, if that brings all
 * that this unit needs. Else an obstacle.
 */
export function judgeOverlap(
  source: Source,
  isStillWritten: boolean,
  earlier: Cargo[],
  map: Places["map"],
): string | Failure | undefined {
  const placeOf = ({ kind, path, name }: Source): string =>
    kind === "bind" ? movePath(map, path ?? name) : path ?? name;
  const reaches = (outer: Source, inner: Source): boolean =>
    isWithin(placeOf(inner), placeOf(outer)) &&
    !outer.without.some((hole) => isWithin(placeOf(inner), join(placeOf(outer), hole)));
  const carrier = earlier.find((cargo) => reaches(cargo.source, source));
  const other = carrier ?? earlier.find((cargo) => reaches(source, cargo.source));
  if (!other) return undefined;
  const isSameData = carrier && isWithin(source.path ?? source.name, carrier.source.path ?? carrier.source.name);
  if (isSameData && !isStillWritten) return other.unit;
  return new Failure(
    `${other.unit} takes ${other.source.name} along first, and ${source.name} would then overwrite it over there`,
    "Name first the unit that writes it, or that has all of it. If several write it, stop all but the first.",
  );
}
