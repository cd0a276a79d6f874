import { existsSync } from "node:fs";
import { editConfig } from "../../config/edit.ts";
import type { Config } from "../../config/schema.ts";
import { selfCommand } from "../../host/installation.ts";
import { runOnTerminal } from "../../host/process.ts";
import { BACKUP_TIMER } from "../../service/systemd/unit-files.ts";
import type { Interview } from "../../storage/interview.ts";

/** Runs another command of this program with this config, as if typed. Returns whether it succeeded. */
export async function runOwnCommand(config: Config, ...args: string[]): Promise<boolean> {
  const [program = "", ...leading] = selfCommand();
  return await runOnTerminal(program, [...leading, "--config", config.path, ...args]) === 0;
}

/** Offers the first backup, a recovery bundle and the timer. Returns the commands of those that failed. */
export async function makeOffers(interview: Interview, config: Config): Promise<string[]> {
  const failed: string[] = [];
  const run = async (command: string): Promise<boolean> => {
    const worked = await runOwnCommand(config, command);
    interview.signal.throwIfAborted();
    if (!worked) failed.push(`kopi-docka ${command}`);
    return worked;
  };
  if (await interview.confirm("Back up now? Each unit stops briefly, as shown above", true)) await run("backup");
  if (await interview.confirm("Write a recovery bundle, which brings all this back on a new server?", true)) {
    // Asked first: the bundle holds the config, and would be out of date at once.
    if (!config.backup.update_recovery_bundle && await interview.confirm("Refresh it after each backup?", true)) {
      await editConfig(config.path, [[["backup", "update_recovery_bundle"], true]]);
    }
    await run("disaster-recovery");
  }
  if (!existsSync("/run/systemd/system")) {
    interview.tell([`This machine has no systemd. For nightly backups, have cron run "kopi-docka backup".`]);
  } else if (await interview.confirm("Back up every night?", true) && await run("write-units")) {
    const enable = ["enable", "--now", BACKUP_TIMER];
    const started = await runOnTerminal("systemctl", ["daemon-reload"]) === 0 &&
      await runOnTerminal("systemctl", enable) === 0;
    if (started) interview.tell([`Done: ${BACKUP_TIMER} is running.`]);
    else failed.push(`systemctl ${enable.join(" ")}`);
  }
  return failed;
}
