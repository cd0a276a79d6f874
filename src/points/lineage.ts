// Several machines can write points under one host name: one after the other, or as twins that run side by side.
import { MOVED_RECIPE } from "./layout.ts";
// Each engine of a machine counts as a writer of its own.
import { hasKnownPlace, isFuture } from "./order.ts";
import type { RestorePoint } from "./restore-point.ts";

/** Who asks for a host's points. With nothing known, all of them count alike. */
export interface Viewpoint {
  machine?: { id: string; since: Date };
  /** The id of the machine whose recovery bundle was installed. */
  continues?: string;
  /** With its domain. */
  hostname?: string;
  /** The name of the engine that is meant, which is empty for a machine's main one. */
  engine?: string;
}

/** A machine, as its points show it. */
export interface Writer {
  id: string;
  engine: string;
  hostname: string | undefined;
  /** The places of its first and last point, in the order in which the host's points were made. */
  first: number;
  last: number;
  lastTime: Date;
}

/** The `machine` tag of an engine's points. A release that knows no engines takes each for a twin, and spares it. */
export function writerId(machine: string, engine: string): string {
  return engine ? `${machine}+${engine}` : machine;
}

export function splitWriterId(id: string): { machine: string; engine: string } {
  const [machine = "", engine = ""] = id.split("+");
  return { machine, engine };
}

/** A point that came with a move was made under another host name, so its machine is no namesake of this one. */
export function machineOf({ recipe }: RestorePoint): string | undefined {
  return recipe.source.path.endsWith(`/${MOVED_RECIPE}`) ? undefined : recipe.tags.machine;
}

/** By id. `hostPoints` are in the order made. */
export function writersOf(hostPoints: RestorePoint[], now: Date): Map<string, Writer> {
  const writers = new Map<string, Writer>();
  const places = hostPoints.map((point, place) => ({ point, place }));
  for (const [id, own] of Map.groupBy(places, ({ point }) => machineOf(point))) {
    const last = own.at(-1);
    if (id === undefined || !last) continue;
    const first = own.find(({ point }) => hasKnownPlace(point, now)) ?? last;
    const hostname = own.map(({ point }) => point.recipe.tags.hostname).findLast(Boolean);
    const { engine } = splitWriterId(id);
    writers.set(id, { id, engine, hostname, first: first.place, last: last.place, lastTime: last.point.time });
  }
  return writers;
}

/** Whether `other` has backed up since a machine began to. `own` are that machine's points, if it has any. */
export function hasRunSince(other: Writer, since: Date, own: Writer | undefined, now: Date): boolean {
  return own !== undefined && other.last > own.first || other.lastTime > since && !isFuture(other.lastTime, now);
}

/** An unknown hostname may be any. */
export function mayBeNamed({ hostname }: Writer, name: string | undefined): boolean {
  return hostname === undefined || name === undefined || hostname === name;
}

/** Tells a server's own history, which goes on through reinstalls and recoveries, from that of its twins. */
export class Lineage {
  private readonly writers: Map<string, Writer>;
  /** The machine that asks, or else the one that it continues, if that has points. */
  private readonly anchor: Writer | undefined;
  private readonly line: Writer[];
  private readonly engine: string | undefined;

  constructor(hostPoints: RestorePoint[], readonly viewpoint: Viewpoint = {}, now = new Date()) {
    this.writers = writersOf(hostPoints, now);
    const { machine, continues = "" } = viewpoint;
    const own = machine && this.writers.get(machine.id);
    const anchor = this.anchor = own ?? this.continuedWriter(continues, viewpoint.engine);
    const hostname = anchor?.hostname ?? viewpoint.hostname;
    this.engine = anchor?.engine ?? viewpoint.engine;
    const namesakes = [...this.writers.values()].filter((writer) =>
      mayBeNamed(writer, hostname) && !this.isOtherEngine(writer)
    );
    const certain = anchor ? [anchor] : namesakes.filter((writer) => hostname && writer.hostname === hostname);
    this.line = namesakes.filter((writer) =>
      certain.includes(writer) ||
      (own ? !hasRunSince(writer, machine.since, own, now) : !certain.some((each) => ranSideBySide(each, writer)))
    );
  }

  /** The Python tool's points name no machine, and are everybody's. */
  includes(point: RestorePoint): boolean {
    const writer = this.writerOf(point);
    return !writer || this.line.includes(writer);
  }

  /** The machine that wrote the point, unless that is the one that asks, or the one that it continues. */
  otherWriterOf(point: RestorePoint): Writer | undefined {
    const writer = this.writerOf(point);
    return writer === this.anchor ? undefined : writer;
  }

  /** The twins of the point's machine that have as good a claim to be this server. */
  contendersWith(point: RestorePoint): Writer[] {
    const writer = this.otherWriterOf(point);
    return this.line.filter((other) => writer && other !== writer && ranSideBySide(other, writer));
  }

  /** Whether it is of another engine than the one that is meant, such as a rootless one beside the rootful. */
  isOtherEngine({ engine }: Writer): boolean {
    return this.engine !== undefined && engine !== this.engine;
  }

  /** For a list of points: names the machine or the engine of one that is not this server's. */
  twinNoteOn(point: RestorePoint): string[] {
    const writer = this.writerOf(point);
    if (!writer || this.includes(point)) return [];
    return [`another ${this.isOtherEngine(writer) ? "engine" : "machine"} (${describeWriter(writer)})`];
  }

  /** A bundle names the engine that wrote it. Where the machine had the engine that is meant too, that one counts. */
  private continuedWriter(id: string, engine: string | undefined): Writer | undefined {
    const sibling = engine === undefined ? undefined : this.writers.get(writerId(splitWriterId(id).machine, engine));
    return sibling ?? this.writers.get(id);
  }

  private writerOf(point: RestorePoint): Writer | undefined {
    return this.writers.get(machineOf(point) ?? "");
  }
}

/** The unit's points on the same server, as this point's machine sees it, ending with this one. */
export function historyUpTo(point: RestorePoint, all: RestorePoint[]): RestorePoint[] {
  const hostPoints = all.filter(({ host }) => host === point.host);
  const lineage = new Lineage(hostPoints, { continues: machineOf(point) });
  const earlier = hostPoints.slice(0, hostPoints.indexOf(point));
  return [...earlier.filter((each) => each.unit === point.unit && lineage.includes(each)), point];
}

export function describeWriter({ id, hostname }: Writer): string {
  return hostname ? `${hostname}, id ${id}` : `id ${id}`;
}

function ranSideBySide(one: Writer, other: Writer): boolean {
  return one.first < other.last && other.first < one.last;
}
