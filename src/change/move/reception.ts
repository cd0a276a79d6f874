// What the receiving host has against a unit, judged from its outline before anything travels.
import { dirname, join } from "node:path";
import type { FullContext } from "../../context.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import { fixedPathOf, listNetworks } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { disk } from "../../host/disk.ts";
import { exists } from "../../host/files.ts";
import { isWithin, overlaps } from "../../host/paths.ts";
import { roomAfterGivingWay } from "../../journal/kept-copies.ts";
import { isUnsettled, moves, movesSinceLastRun } from "../../journal/moves.ts";
import { Disks } from "../../points/disks.ts";
import { moveContainer, moveNetworks, movePath } from "../../points/path-map.ts";
import { formatBytes, sum } from "../../quantities.ts";
import { holdsOnlyDirectories } from "../../restore/choice/choose-data.ts";
import { planImages } from "../../restore/images.ts";
import { checkDisk } from "../../restore/plan/disk-check.ts";
import { engineObstacles } from "../../restore/plan/engine-fit.ts";
import { portClashes } from "../../restore/plan/ports.ts";
import { nearestExisting } from "../../storage/local-directory.ts";
import { mountsReaching } from "../../units/mounts.ts";
import { stackDirectoryOf } from "../../units/stack-directory.ts";
import { examinePath, surveyHost } from "../../units/survey.ts";
import { containersOf, groupUnits, type Inventory, type Source } from "../../units/unit.ts";
import { hashOfFile, settingsHash } from "./plan.ts";
import type { AnswerOf, RequestOf, UnitOutline } from "./protocol.ts";

type Request = RequestOf<"check">;

/** A source that is to be written here. */
interface Landing {
  /** As the other host names it. */
  name: string;
  path: string;
  /** The room that it needs, as far as that is known. */
  bytes: number;
}

export async function examineOutline(context: FullContext, request: Request): Promise<AnswerOf<"check">> {
  const { docker, config, repository } = context;
  const { outline, map, mapCard } = request;
  const inventory = await surveyHost(docker);
  const containers = outline.containers.map((each) => moveContainer(each, (path) => movePath(map, path)));
  const starting = containers.filter(({ State }) => State.Running);
  const present = containersOf(outline.unit, inventory);
  const all = await moves.all();
  const earlier = movesSinceLastRun(all, docker.socket, outline.unit, present);
  const reception = new Reception(request, inventory, earlier.flatMap(({ sources }) => sources));
  const { obstacles, notes } = reception;
  if (present.length > 0 && earlier.length === 0) {
    obstacles.push(new Failure(`It has a unit ${outline.unit} of its own`, "Remove or rename that one first."));
  }
  if (all.some((move) => move.unit === outline.unit && isUnsettled(move))) {
    obstacles.push(new Failure("An earlier move of the unit is not settled there", `Run "kopi-docka resume" there.`));
  }
  for (const source of outline.sources) await reception.place(source);
  await reception.requireRoom();
  await reception.requirePaths(starting);
  reception.requireVolumes(starting);
  await reception.requireFreeFiles(earlier.length > 0);
  const networks = await listNetworks(docker);
  const absent = moveNetworks(outline, mapCard).networks.filter(({ Name }) =>
    networks.every((own) => own.Name !== Name)
  );
  obstacles.push(
    ...inventory.containers.filter((each) =>
      !present.includes(each) && containers.some(({ Name }) => Name === each.Name)
    )
      .map((each) => new Failure(`The name ${nameOf(each)} is taken`, `Rename that one with "docker rename".`)),
    ...engineObstacles(docker, inventory, containers, absent),
    ...(await portClashes(starting, present, inventory)).map(({ message }) => new Failure(message, "Stop that first.")),
  );
  const images = await planImages(context, {
    images: outline.images,
    point: { host: repository.host, imageParts: [] },
  });
  if (outline.settings !== undefined && outline.settings !== settingsHash(config, outline.unit)) {
    notes.push(`Its settings in units.${outline.unit} do not travel, and the config there has other ones or none`);
  }
  return {
    obstacles: obstacles.map(({ message, hint }) => ({ message: `On ${repository.host}: ${message}`, hint })),
    notes,
    take: reception.landings.map(({ name }) => name),
    lacking: outline.images.map(({ id }) => id).filter((id) => images.steps.every(({ record }) => record.id !== id)),
  };
}

/** Finds each source its place. A move writes only where there is nothing, or what an earlier move has left. */
class Reception {
  readonly landings: Landing[] = [];
  readonly obstacles: Failure[] = [];
  readonly notes: string[] = [];

  constructor(
    private readonly request: Request,
    private readonly inventory: Inventory,
    /** The names of the sources that earlier moves have left here. */
    private readonly ours: string[],
  ) {}

  async place(source: UnitOutline["sources"][number]): Promise<void> {
    const { inventory, request: { map, ignoreDisk } } = this;
    const name = movePath(map, source.name);
    const named = source.kind === "bind" ? name : this.pathOfVolume(name);
    const skip = `If both hosts see the same data there, pass --skip-source ${source.name}.`;
    if (named === undefined) {
      return this.refuse(`The volume ${name} is mounted by a driver, and may be the same one as here`, skip);
    }
    const { realPath: path, shape } = await examinePath(named, []);
    const isFilled = shape === "directory" ? !await holdsOnlyDirectories(path, []) : shape !== "missing";
    const users = this.usersOf({ kind: source.kind, name, path, without: [] });
    const writers = users.filter(({ writes }) => writes).map(({ unit }) => unit).join(", ");
    const isOurs = this.ours.includes(name);
    if (isFilled && !isOurs && source.isCommon) {
      return void this.notes.push(`${name} does not travel: the other host has data there`);
    }
    if (isFilled && (!isOurs || writers)) {
      const whose = writers ? `that ${writers} writes` : "already";
      return this.refuse(`${name} holds data ${whose}`, `Choose another place with --map. ${skip}`);
    }
    for (const { unit } of users) this.notes.push(`${unit} mounts ${name} there, and stops briefly in each round`);
    const hasOwnPlace = !named.startsWith(`${inventory.dataRoot}/`);
    const saved = { name, disk: name === source.name ? source.disk : undefined };
    const verdict = hasOwnPlace &&
      checkDisk({ ignoredDisks: ignoreDisk }, saved, path, await Disks.read(inventory.mounts, inventory.pools));
    if (verdict instanceof Failure) this.obstacles.push(verdict);
    this.landings.push({ name: source.name, path, bytes: isFilled ? 0 : source.size_bytes });
  }

  async requireRoom(): Promise<void> {
    const placed = await Array.fromAsync(this.landings, async ({ path, bytes }) => {
      const place = await nearestExisting(path);
      return { place, bytes, device: (await disk.stat(place)).dev };
    });
    for (const same of Map.groupBy(placed, ({ device }) => device).values()) {
      const place = same[0]?.place ?? "/";
      const [room, needed] = [await roomAfterGivingWay(place), sum(same.map(({ bytes }) => bytes))];
      if (needed <= room) continue;
      const message = `The disk of ${place} has room for ${formatBytes(room)}, and the unit needs ${
        formatBytes(needed)
      }`;
      this.refuse(message, "Free some room on that disk.");
    }
  }

  /** For a bind mount that is missing, the engine would make an empty directory, and the app would start on that. */
  async requirePaths(containers: Container[]): Promise<void> {
    const { outline, map } = this.request;
    const coming = [...this.landings.map(({ name }) => name), ...outline.files.map(({ path }) => path)].map((name) =>
      movePath(map, name)
    );
    for (const container of containers) {
      const devices = (container.HostConfig.Devices ?? []).map(({ PathOnHost }) => PathOnHost);
      const binds = container.Mounts.filter(({ Type }) => Type === "bind").map(({ Source }) => Source);
      for (const path of [...devices, ...binds.filter((bind) => !coming.some((name) => overlaps(name, bind)))]) {
        if (await exists(path)) continue;
        const what = devices.includes(path) ? `the device ${path}, which is missing` : `${path}, which does not travel`;
        this.refuse(`${nameOf(container)} needs ${what}`, `Provide it there, or pass --map ${path}=ANOTHER.`);
      }
    }
  }

  /** The engine would make an empty one for a plain volume that does not travel. */
  requireVolumes(containers: Container[]): void {
    const { inventory: { volumes }, request: { outline } } = this;
    for (const { Name, Driver, Options } of outline.volumes) {
      const isUsed = containers.some(({ Mounts }) => Mounts.some((mount) => mount.Name === Name));
      const isProvided = volumes.has(Name) || outline.sources.some(({ name }) => name === Name);
      if (!isUsed || isProvided || Driver !== "local" || Options.device !== undefined) continue;
      const hint = `Take it out of skip_sources. If it may start empty, run "docker volume create ${Name}" there.`;
      this.refuse(`The volume ${Name} does not travel, and is not there`, hint);
    }
  }

  /** With `wasHere`, other versions of the project files are those that an earlier move has left. */
  async requireFreeFiles(wasHere: boolean): Promise<void> {
    const { inventory, request: { outline, map } } = this;
    const homes = groupUnits(inventory).filter(({ name }) => name !== outline.unit)
      .flatMap(({ containers }) => stackDirectoryOf(containers, inventory) ?? []);
    for (const file of outline.files) {
      const { realPath: path, shape } = await examinePath(movePath(map, file.path), []);
      if (shape === "missing" || shape === "file" && hashOfFile(await disk.readFile(path)) === file.sha256) continue;
      if (this.landings.some((landing) => isWithin(path, landing.path))) continue;
      if (file.incidental) this.notes.push(`${path} differs there, and stays as it is`);
      else if (!wasHere || homes.includes(dirname(path))) {
        this.refuse(
          `${path} is there already, with other contents`,
          "Move it away, or choose another place with --map.",
        );
      }
    }
  }

  /** The other units that mount it. */
  private usersOf(source: Pick<Source, "kind" | "name" | "path" | "without">): { unit: string; writes: boolean }[] {
    return groupUnits(this.inventory).filter(({ name }) => name !== this.request.outline.unit).flatMap(
      ({ name, containers }) => {
        const mounts = containers.flatMap((each) => mountsReaching(each, [source], this.inventory));
        return mounts.length > 0 ? { unit: name, writes: mounts.some(({ RW }) => RW) } : [];
      },
    );
  }

  /** Undefined if only the engine can mount it. */
  private pathOfVolume(name: string): string | undefined {
    const { inventory: { volumes, dataRoot }, request: { outline, map } } = this;
    const own = volumes.get(name);
    if (own) return fixedPathOf(own);
    const coming = outline.volumes.find(({ Name }) => Name === name);
    const path = coming && fixedPathOf({ ...coming, Mountpoint: join(dataRoot, "volumes", name, "_data") });
    return path && coming.Options.device ? movePath(map, path) : path;
  }

  private refuse(message: string, hint: string): void {
    this.obstacles.push(new Failure(message, hint));
  }
}
