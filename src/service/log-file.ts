import { existsSync } from "node:fs";
import { dirname } from "node:path";
import type { Config } from "../config/schema.ts";
import type { Level, Subject } from "../events.ts";

const MEGABYTE = 1024 * 1024;

/** `logging.file`. It is opened for each line, so that several runs, and logrotate too, can share it. */
export class LogFile {
  constructor(
    private readonly path: string,
    private readonly limits: Pick<Config["logging"], "max_size_mb" | "backup_count">,
  ) {}

  append({ level, operation = "-" }: Subject & { level: Level }, text: string): void {
    const line = new TextEncoder().encode(`${new Date().toISOString()} ${level.toUpperCase()} ${operation} ${text}\n`);
    if (!existsSync(this.path)) Deno.mkdirSync(dirname(this.path), { recursive: true });
    else if (this.isFull(line.length)) this.rotate();
    Deno.writeFileSync(this.path, line, { append: true, ...!existsSync(this.path) && { mode: 0o600 } });
  }

  private isFull(moreBytes: number): boolean {
    const { isFile, size } = Deno.lstatSync(this.path);
    return isFile && size + moreBytes > this.limits.max_size_mb * MEGABYTE;
  }

  private rotate(): void {
    const generation = (number: number): string => number === 0 ? this.path : `${this.path}.${number}`;
    if (this.limits.backup_count === 0) Deno.truncateSync(this.path);
    for (let number = this.limits.backup_count; number > 0; number--) {
      if (existsSync(generation(number - 1))) Deno.renameSync(generation(number - 1), generation(number));
    }
  }
}
