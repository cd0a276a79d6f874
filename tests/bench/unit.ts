import { CHECKOUT, type Host } from "../rig/mod.ts";
import { PATIENT } from "./measure.ts";

const ARCHIVE = "archive";

export interface Shape {
  files: number;
  meanBytes: number;
  databaseMebibytes: number;
}

export const STANDARD: Shape = { files: 50_000, meanBytes: 21_500, databaseMebibytes: 1024 };
export const MANY_FILES: Shape = { files: 500_000, meanBytes: 1000, databaseMebibytes: 1 };
export const SMALL: Shape = { files: 100, meanBytes: 10_000, databaseMebibytes: 1 };

/** A Compose stack of one container and two volumes, one of files and one with a database file. */
export class BenchUnit {
  readonly container: string;
  readonly volumes: string[];
  private readonly shape: Shape;
  private nights = 0;

  private constructor(readonly host: Host, readonly name: string, shape: Shape, private readonly scale: number) {
    this.container = `${name}-app-1`;
    this.volumes = [`${name}_files`, `${name}_database`];
    this.shape = { ...shape, files: this.scaled(shape.files), databaseMebibytes: this.scaled(shape.databaseMebibytes) };
  }

  static async create(host: Host, name: string, shape: Shape, scale: number): Promise<BenchUnit> {
    const unit = new BenchUnit(host, name, shape, scale);
    const { files, meanBytes, databaseMebibytes } = unit.shape;
    await host.composeUp(name, unit.composeFile());
    await Promise.all([
      unit.generate("files", unit.paths[0]!, files, meanBytes),
      unit.generate("database", unit.databaseFile, databaseMebibytes * 2 ** 20),
    ]);
    return unit;
  }

  get paths(): string[] {
    return this.volumes.map((volume) => this.host.volumePath(volume));
  }

  /** Rewrites 500 files, or one in ten of a small unit's, and twenty runs of a gibibyte of database. */
  async passNight({ database = true } = {}): Promise<void> {
    const { files, meanBytes, databaseMebibytes } = this.shape;
    const changes = Math.min(this.scaled(500), Math.ceil(files / 10));
    this.nights++;
    await this.generate("night-files", this.paths[0]!, files, meanBytes, this.nights, changes);
    if (!database) return;
    await this.generate("night-database", this.databaseFile, this.nights, Math.ceil(20 * databaseMebibytes / 1024));
  }

  /** Adds files of about 5 MiB, which no night changes, to the volume of files. */
  async addArchive(mebibytes: number): Promise<void> {
    const directory = `${this.paths[0]}/${ARCHIVE}`;
    await this.host.sh(`mkdir ${directory}`);
    await this.generate("files", directory, this.scaled(mebibytes / 5), 5 * 2 ** 20);
  }

  /** A hash of all names, owners, modes, times and contents. The archive's files count by inode and change time. */
  fingerprint(): Promise<string> {
    const script = `set -o pipefail; (
      find "$@" -path '*/${ARCHIVE}/*' -printf '%p %i %C@\\n' -o -printf '%p %m %U:%G %T@\\n'
      find "$@" -name ${ARCHIVE} -prune -o -type f -exec cksum {} +) | LC_ALL=C sort | sha256sum`;
    return this.host.output(["bash", "-ec", script, "fingerprint", ...this.paths], PATIENT);
  }

  /**
   * Makes the container write 4 KiB into the database five times a second, until it is next stopped. So after a backup
   * the volumes hold what they held in the window, and the restored data can be compared with them.
   */
  async becomeBusy(): Promise<void> {
    const page = `$(( (RANDOM * 32768 + RANDOM) % ${this.shape.databaseMebibytes * 256} ))`;
    const write = `dd if=/dev/urandom of=/database/data bs=4096 count=1 seek=${page} conv=notrunc 2>/dev/null`;
    await this.host.docker("exec", this.container, "sh", "-ec", write);
    await this.host.docker("exec", "--detach", this.container, "sh", "-c", `while :; do ${write}; sleep 0.2; done`);
  }

  private get databaseFile(): string {
    return `${this.paths[1]}/data`;
  }

  private scaled(count: number): number {
    return Math.ceil(count * this.scale);
  }

  private composeFile(): string {
    const app = { image: "busybox", volumes: ["files:/files", "database:/database"] };
    return JSON.stringify({ services: { app }, volumes: { files: {}, database: {} } });
  }

  private async generate(...args: (string | number)[]): Promise<void> {
    await this.host.output(["/usr/bin/python3", `${CHECKOUT}/tests/bench/workload.py`, ...args.map(String)], PATIENT);
  }
}
