// Whose points this machine may prune, where other machines, or other engines, have used its host name.
import { hasRunSince, machineOf, mayBeNamed, splitWriterId, type Writer, writersOf } from "../points/lineage.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { DAY_MS } from "../quantities.ts";
import type { Machine } from "../storage/this-machine.ts";

const SILENT_DAYS = 30;

export interface Namesakes {
  /** Machines and engines whose points are not ours to prune. */
  protected: Set<string>;
  /** Whether one of them may be in a backup now. This machine's own engines take turns under its lock. */
  mayBeRunning: boolean;
  /** Those of them that are alive, and have backed up since this machine began to. */
  rivals: string[];
  /** The rivals but for this host's other engines, which the user needs no warning of. */
  twins: string[];
}

/**
 * Another machine's history becomes ours if it ended before `recover` ran here, or has long been silent. That of
 * another engine never does: a unit of the same name there is not ours.
 */
export function findNamesakes(hostPoints: RestorePoint[], machine: Machine, now: Date): Namesakes {
  const writers = writersOf(hostPoints, now);
  const own = writers.get(machine.id);
  // Our run before the last must have seen the silence too, or a clock that jumps ahead would make one.
  const ownPoints = hostPoints.filter((point) => machineOf(point) === machine.id);
  const witness = ownPoints.findLast(({ backupId }) => backupId !== ownPoints.at(-1)?.backupId) ?? ownPoints.at(-1);
  const silentBefore = Math.min(now.getTime(), witness?.time.getTime() ?? Infinity) - SILENT_DAYS * DAY_MS;
  const isSilent = ({ last, lastTime }: Writer): boolean =>
    lastTime.getTime() < silentBefore && (!witness || last < hostPoints.indexOf(witness));
  const isInherited = (writer: Writer): boolean =>
    machine.recoveredAt !== undefined && mayBeNamed(writer, machine.hostname) &&
    !hasRunSince(writer, machine.recoveredAt, own, now);
  const others = [...writers.values()].filter((writer) => writer !== own && !isSilent(writer) && !isInherited(writer));
  const self = splitWriterId(machine.id);
  const otherEngines = [...writers.values()].filter(({ engine }) => engine !== self.engine);
  const rivals = others.filter((writer) => hasRunSince(writer, machine.since, own, now));
  const isSibling = (writer: Writer): boolean => otherEngines.includes(writer) && mayBeNamed(writer, machine.hostname);
  return {
    protected: new Set([...others, ...otherEngines].map(({ id }) => id)),
    mayBeRunning: others.some(({ id }) => splitWriterId(id).machine !== self.machine),
    rivals: rivals.map(({ id }) => id),
    twins: rivals.filter((writer) => !isSibling(writer)).map(({ id }) => id),
  };
}
