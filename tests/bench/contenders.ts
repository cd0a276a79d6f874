import assert from "node:assert/strict";
import { Host, type HostProcess, needTools, PASSWORD, TOOLS } from "../rig/mod.ts";
import { compareTrees, measure, type Measurement, PATIENT } from "./measure.ts";
import type { BenchUnit } from "./unit.ts";

export const BARE = "bare stop and start";
export const OURS = "kopi-docka";
export const PYTHON = "Python kopi-docka 7.9.0";
export const RESTIC = "stop, restic, start";

/** A way to back up a host, with a new repository of its own. */
export interface Contender {
  name: string;
  host: Host;
  repository?: string;
  backUp(): HostProcess;
}

/** Makes storage reachable from a host. */
export type Storage = (host: Host) => Promise<{ params: string; env: Record<string, string> }>;

const newDirectory = (host: Host) => `${host.shared}/${crypto.randomUUID()}`;

function whileStopped({ host, container }: BenchUnit, command: string, env = {}): HostProcess {
  return host.start(["sh", "-ec", `docker stop ${container}; ${command}; docker start ${container}`], {
    ...PATIENT,
    env,
  });
}

/** One unit after the other. */
export function bare(...units: BenchUnit[]): Contender {
  const { host } = units[0]!;
  const script = units.map(({ container }) => `docker stop ${container}; docker start ${container}`).join("\n");
  return { name: BARE, host, backUp: () => host.start(["sh", "-ec", script], PATIENT) };
}

export class Ours implements Contender {
  readonly repository: string;
  readonly config = `/etc/kopi-docka-${crypto.randomUUID()}.json`;

  private constructor(readonly host: Host, readonly name: string, private readonly storage: Storage | undefined) {
    this.repository = newDirectory(host);
  }

  static async create(host: Host, name = OURS, storage?: Storage): Promise<Ours> {
    const ours = new Ours(host, name, storage);
    await ours.connect(host);
    return ours;
  }

  backUp(): HostProcess {
    return this.spawn(this.host, "backup");
  }

  /** Returns the new point's id. */
  async savePoint(unit: BenchUnit): Promise<string> {
    const backup = this.spawn(this.host, "backup", "--unit", unit.name, "--json");
    await backup.succeeded();
    return JSON.parse((await backup.result).stdout).units[0].backup_id;
  }

  rollBack(unit: BenchUnit, point: string, ...flags: string[]): HostProcess {
    return this.spawn(this.host, "restore", "--unit", unit.name, "--yes", "--at", point, ...flags);
  }

  /** Restores the newest points on `empty`, and compares the volumes there with the live ones. */
  async restoreOn(empty: Host, units: BenchUnit[]): Promise<Measurement> {
    await this.connect(empty);
    const measurement = await measure(empty, () => this.spawn(empty, "restore", "--all", "--yes"));
    assert.deepEqual(await empty.running(), units.map((unit) => unit.container).sort());
    for (const unit of units) await compareVolumes(unit, empty);
    return measurement;
  }

  async verify(units: BenchUnit[]): Promise<void> {
    await using empty = await Host.start();
    await this.restoreOn(empty, units);
  }

  private async connect(host: Host): Promise<void> {
    const { params, env } = await this.storage?.(host) ?? { params: `filesystem --path ${this.repository}`, env: {} };
    Object.assign(host.env, env);
    await host.writeConfig({ kopia: { kopia_params: params } }, this.config);
    await this.spawn(host, "init").succeeded();
  }

  private spawn(host: Host, ...args: string[]): HostProcess {
    return host.spawn(["--config", this.config, ...args], PATIENT);
  }
}

async function compareVolumes(unit: BenchUnit, other: Host): Promise<void> {
  const pathOn = (host: Host, volume: string) => host.path(host.volumePath(volume));
  await Promise.all(unit.volumes.map((volume) => compareTrees(pathOn(unit.host, volume), pathOn(other, volume))));
}

export class Restic implements Contender {
  readonly name = RESTIC;
  readonly host: Host;
  readonly repository: string;
  private readonly env: Record<string, string>;

  private constructor(private readonly unit: BenchUnit) {
    this.host = unit.host;
    this.repository = newDirectory(unit.host);
    this.env = { RESTIC_REPOSITORY: this.repository, RESTIC_PASSWORD: PASSWORD };
  }

  static async create(unit: BenchUnit): Promise<Restic> {
    await needTools("restic");
    const restic = new Restic(unit);
    await unit.host.output(["restic", "init"], { env: restic.env });
    return restic;
  }

  backUp(): HostProcess {
    return whileStopped(this.unit, `restic backup --quiet ${this.unit.paths.join(" ")}`, this.env);
  }

  async restoreOn(empty: Host): Promise<Measurement> {
    const command = ["restic", "restore", "latest", "--target", "/srv/restic"];
    const measurement = await measure(empty, () => empty.start(command, { ...PATIENT, env: this.env }));
    await Promise.all(
      this.unit.paths.map((path) => compareTrees(this.host.path(path), empty.path(`/srv/restic${path}`))),
    );
    return measurement;
  }
}

/** The Python tool with its defaults, and the same Kopia. */
export async function python(host: Host): Promise<Contender> {
  await needTools("python-7.9.0", "kopia");
  const repository = newDirectory(host);
  const profile = crypto.randomUUID();
  const kopia = {
    kopia_params: `filesystem --path ${repository}`,
    profile,
    cache_directory: `/var/cache/python-kopi-docka/${profile}`,
  };
  const config = await host.writeConfig({ version: "3.0", kopia, backup: {} }, `/etc/${profile}.json`);
  const start = (command: string) =>
    host.start([`${TOOLS}/python-7.9.0/bin/kopi-docka`, "--config", config, command], PATIENT);
  await start("init").succeeded();
  return { name: PYTHON, host, repository, backUp: () => start("backup") };
}
