import { existsSync } from "node:fs";
import { editConfig } from "../../config/edit.ts";
import { loadConfig } from "../../config/load.ts";
import type { Config } from "../../config/schema.ts";
import type { Reporter } from "../../events.ts";
import { inImage } from "../../host/image.ts";
import { selfCommand } from "../../host/self.ts";
import { formatLocalTime } from "../../quantities.ts";
import { nextTimerRun } from "../../schedule/systemd/installed-units.ts";
import { BACKUP_TIMER, UNIT_DIRECTORY } from "../../schedule/systemd/unit-files.ts";
import { writeUnits } from "../../schedule/systemd/write-units.ts";
import type { Dialogue, SetupInterview } from "./dialogue.ts";

/** Runs another command of this program with this config, as if typed. Returns whether it succeeded. */
export async function runOwnCommand(
  { run }: Pick<Dialogue, "run">,
  config: Config,
  ...args: string[]
): Promise<boolean> {
  const [program = "", ...leading] = selfCommand();
  return await run(program, [...leading, "--config", config.path, ...args]) === 0;
}

/** Offers the first backup, a recovery bundle and the timer. Returns the commands of those that failed. */
export async function makeOffers(interview: SetupInterview, reporter: Reporter, config: Config): Promise<string[]> {
  const failed: string[] = [];
  const run = async (command: string): Promise<boolean> => {
    const worked = await runOwnCommand(interview, config, command);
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
  if (inImage) {
    interview.tell([`For nightly backups, run "docker compose up --detach". KOPI_DOCKA_SCHEDULE sets their time.`]);
  } else if (!existsSync("/run/systemd/system")) {
    interview.tell([`This machine has no systemd. For nightly backups, have cron run "kopi-docka backup".`]);
  } else if (
    await interview.confirm("Back up every night?", true) && !await startTimer(interview, reporter, config.path)
  ) {
    failed.push("kopi-docka write-units");
  }
  return failed;
}

async function startTimer(interview: SetupInterview, reporter: Reporter, path: string): Promise<boolean> {
  const { signal } = interview;
  try {
    // Read again: the units' sandbox must let through the bundle that was asked for just now.
    await writeUnits({ config: await loadConfig(path, reporter), reporter, signal }, { outputDir: UNIT_DIRECTORY });
  } catch (error) {
    signal.throwIfAborted();
    interview.showFailure(error);
    return false;
  }
  for (const args of [["daemon-reload"], ["enable", "--now", BACKUP_TIMER, "--quiet"]]) {
    if (await interview.run("systemctl", args) !== 0) return false;
  }
  const next = await nextTimerRun(signal);
  interview.tell([
    `${BACKUP_TIMER} is running${next ? `, and backs up next at about ${formatLocalTime(next)}` : ""}.`,
    `"kopi-docka write-units --on-calendar 03:30" sets another time.`,
  ]);
  return true;
}
