// What the server tests share: the timer's service, and a power cut at a chosen moment.
import assert from "node:assert/strict";
import type { Guest } from "../rig/guest.ts";
import { waitFor } from "../rig/mod.ts";

export const BACKUP_SERVICE = "kopi-docka-backup.service";
export const RESUME_SERVICE = "kopi-docka-resume.service";
/** How long anything may take in a guest on a busy machine. */
export const PATIENCE_SECONDS = 600;

/** Writes and enables the units, with a time that never comes. */
export async function enableTimer(guest: Guest): Promise<void> {
  await guest.ok(["write-units", "--on-calendar", "2099-01-01"]);
  await guest.sh("systemctl daemon-reload; systemctl enable --quiet --now kopi-docka.timer");
}

/** The journal of a service's last run. */
function lastLog(guest: Guest, service: string): Promise<string> {
  return guest.sh(`journalctl --sync; journalctl --unit ${service} --invocation=0 --output=cat`);
}

/** Runs the service that the timer starts, which must succeed, and returns its log. */
export async function runService(guest: Guest): Promise<string> {
  const { code } = await guest.exec(["systemctl", "start", BACKUP_SERVICE]);
  const log = await lastLog(guest, BACKUP_SERVICE);
  assert.equal(code, 0, log);
  return log;
}

/** Restores a unit with each rename slowed down, and cuts the power once `leaving` entries have left the directory. */
export async function cutPowerInSwap(guest: Guest, unit: string, directory: string, leaving: number): Promise<void> {
  const calls = "?rename,renameat,?renameat2";
  const slowly = ["strace", "-f", "--seccomp-bpf", "-o/dev/null", `-etrace=${calls}`, `-P${directory}`];
  const entries = Number(await guest.sh(`ls ${directory} | wc -l`));
  const restore = guest.start([
    ...[...slowly, `-einject=${calls}:delay_exit=1000000`],
    ...[guest.program, "restore", `--unit=${unit}`, "--fetch-all", "--yes"],
  ]);
  const watch = guest.exec([
    "bash",
    "-c",
    `until (($(ls ${directory} | wc -l) <= ${entries - leaving})); do sleep 1; done`,
  ]);
  await Promise.race([watch, restore.result]);
  assert.ok(restore.running, `The restore ended before the power cut:\n${restore.stdout}${restore.stderr}`);
  await guest.cutPower();
}

/** Waits until the service that runs at boot has ended well, and returns what it has said since the boot. */
export async function resumedAtBoot(guest: Guest): Promise<string> {
  let log = "";
  await waitFor(
    async () => {
      log = await guest.sh(`sleep 2; journalctl --boot --unit ${RESUME_SERVICE} --output=cat`);
      return log.includes("Deactivated successfully");
    },
    () => `the resume service:\n${log}`,
    PATIENCE_SECONDS,
  );
  return log;
}
