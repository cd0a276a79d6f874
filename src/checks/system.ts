// The check of the operating system: an old C library, kernel or systemd, and a root filesystem that is in memory.
import { existsSync } from "node:fs";
import { release } from "node:os";
import type { Config } from "../config/schema.ts";
import { disk } from "../host/disk.ts";
import { mountOf, type MountPoint, readMounts } from "../host/mounts.ts";
import { findProgram, runProgram } from "../host/process.ts";
import { statePath } from "../host/state.ts";
import { nearestExisting } from "../storage/local-directory.ts";
import type { Check, Finding } from "./check.ts";

const IN_MEMORY = ["rootfs", "tmpfs", "ramfs"];
/** The first that knows ProtectSystem=strict, StateDirectory and RuntimeDirectoryPreserve. */
const OLDEST_SYSTEMD = 235;

export interface SystemFacts {
  glibc: string;
  kernel: string;
  /** Of the running one. */
  systemd?: number;
  mounts: MountPoint[];
  /** With links resolved. */
  state: string;
  configFiles: string[];
}

export const systemCheck: Check = {
  name: "system",
  async run({ config, signal }) {
    const asked = existsSync("/run/systemd/system") && findProgram("systemctl") &&
      await runProgram("systemctl", ["--version"], { signal });
    return judgeSystem({
      glibc: glibcVersion(),
      kernel: release(),
      systemd: asked && Number(/^systemd (\d+)/.exec(asked.stdout)?.[1]) || undefined,
      mounts: await readMounts(),
      state: await realPlace(statePath()),
      configFiles: await Promise.all(configFilesOf(config).map(realPlace)),
    });
  },
};

export function judgeSystem({ glibc, kernel, systemd, mounts, state, configFiles }: SystemFacts): Finding[] {
  const findings: Finding[] = [];
  if (isOlder(glibc, "2.28")) {
    const fix = "Upgrade the system, or use the container image; see docs/guides/container.md.";
    findings.push({ status: "failed", summary: `glibc ${glibc} is older than 2.28`, fix });
  }
  if (isOlder(kernel, "3.17")) {
    findings.push({
      status: "warning",
      summary: `On Linux ${kernel}, a notification or heartbeat over TLS can abort the program`,
      fix: `Try "kopi-docka notify-test". If that aborts, upgrade the kernel, or notify from a hook.`,
    });
  }
  if (systemd !== undefined && systemd < OLDEST_SYSTEMD) {
    findings.push({
      status: "warning",
      summary: `systemd ${systemd} is too old for the units that "write-units" makes`,
      fix: `Have cron or the system's task scheduler run "kopi-docka backup", and "kopi-docka resume" at boot.`,
    });
  }
  const isInMemory = (path: string): boolean => IN_MEMORY.includes(mountOf(path, mounts)?.type ?? "");
  // A config or password below /run is put there at each boot by whatever manages secrets.
  const lost = [state, ...configFiles.filter((path) => !path.startsWith("/run/"))].filter(isInMemory);
  if (lost.length > 0) {
    findings.push({
      status: "failed",
      summary: `Kept in memory, and so gone after a reboot: ${[...new Set(lost)].join(", ")}`,
      fix: "Move them to a disk, and name the places with KOPI_DOCKA_CONFIG and KOPI_DOCKA_STATE_DIR.",
    });
  }
  if (findings.length > 0) return findings;
  const details = isOlder(kernel, "5.14") ? ["Before Linux 5.14, Kopia reads sources by their plain paths"] : [];
  return [{
    status: "ok",
    summary: `Linux ${kernel}, glibc ${glibc}${systemd ? `, systemd ${systemd}` : ""}`,
    details,
  }];
}

function configFilesOf({ path, kopia }: Config): string[] {
  return [path, kopia.password_file ?? []].flat();
}

async function realPlace(path: string): Promise<string> {
  const existing = await nearestExisting(path);
  return (await disk.realPath(existing) + path.slice(existing.length)).replace("//", "/");
}

function isOlder(version: string, than: string): boolean {
  return version.localeCompare(than, "en", { numeric: true }) < 0;
}

function glibcVersion(): string {
  const library = Deno.dlopen("libc.so.6", { gnu_get_libc_version: { parameters: [], result: "pointer" } });
  const version = Deno.UnsafePointerView.getCString(library.symbols.gnu_get_libc_version() as Deno.PointerObject);
  library.close();
  return version;
}
