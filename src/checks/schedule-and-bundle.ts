// The checks that backups keep happening: hooks, timer, last backup and recovery bundle.
import { bundleStatus } from "../bundle/bundle-record.ts";
import { checkHooks, configuredHooks } from "../hooks/run.ts";
import { currentSchedules, ownUnitStatuses } from "../monitoring/status.ts";
import { count, formatAge, formatLocalTime } from "../quantities.ts";
import { nextDaemonRun } from "../schedule/daemon.ts";
import { areOwnSchedulesFollowed, installedUnitProblems, nextTimerRun } from "../schedule/systemd/installed-units.ts";
import { BACKUP_TIMER } from "../schedule/systemd/unit-files.ts";
import { type Check, type Finding, NEEDS_REPOSITORY } from "./check.ts";

export const hooksCheck: Check = {
  name: "hooks",
  async run({ config }) {
    const hooks = configuredHooks(config).map(({ hook }) => hook);
    await checkHooks(hooks);
    return hooks.length > 0 ? [{ status: "ok", summary: `${count(hooks.length, "hook")}, none refused` }] : [];
  },
};

export const timerCheck: Check = {
  name: "timer",
  async run(examination) {
    const { config, signal, inventory } = examination;
    const problems = (await installedUnitProblems()).map(({ file, fatal, problem, fix }): Finding => ({
      status: fatal ? "failed" : "warning",
      summary: `${file}: ${problem}`,
      fix: `${fix.replace(/\.$/, "")}, or run "kopi-docka write-units".`,
    }));
    const own = (await currentSchedules(examination, inventory)).map(({ unit }) => unit);
    if (own.length > 0 && !await areOwnSchedulesFollowed(examination)) {
      problems.push({
        status: "warning",
        summary: `No timer or daemon follows the schedule of ${own.join(", ")}`,
        fix:
          `Unless cron runs "backup --due": "kopi-docka write-units" and the command that it prints, or "daemon --schedule".`,
      });
    }
    const next = await nextTimerRun(signal) ?? await nextDaemonRun(config.path);
    if (next) return [...problems, { status: "ok", summary: `next backup at ${formatLocalTime(next)}` }];
    const fix = `Unless cron runs them: "kopi-docka write-units", then "systemctl enable --now ${BACKUP_TIMER}".`;
    return [...problems, { status: "warning", summary: "No timer or daemon schedules backups", fix }];
  },
};

export const lastBackupCheck: Check = {
  name: "last backup",
  async run(examination) {
    const { repository, points, inventory } = examination;
    if (!repository || !points) return [NEEDS_REPOSITORY];
    const units = await ownUnitStatuses(examination, { host: repository.host, points, inventory });
    const named = (wanted: string): string =>
      units.filter(({ state }) => state === wanted).map(({ unit }) => unit).join(", ");
    const saved = units.flatMap(({ unit, state, last_good }) =>
      last_good && !["gone", "moved", "skipped"].includes(state) ? { unit, age: last_good.age_seconds * 1000 } : []
    );
    const details = saved.map(({ unit, age }) => `${unit}: ${formatAge(age)} ago`);
    const fix = `Run "kopi-docka backup"; "kopi-docka history" shows earlier runs.`;
    const findings: Finding[] = [];
    if (named("overdue")) findings.push({ status: "failed", summary: `Overdue: ${named("overdue")}`, fix, details });
    if (named("never")) findings.push({ status: "warning", summary: `Never saved: ${named("never")}`, fix });
    if (named("unknown")) findings.push({ status: "warning", summary: `Of unknown age: ${named("unknown")}`, fix });
    for (const { unit, warnings } of units.filter(({ state }) => state !== "gone" && state !== "moved")) {
      findings.push(...warnings.map((warning): Finding => ({ status: "warning", summary: `${unit}: ${warning}` })));
    }
    if (findings.length > 0) return findings;
    if (saved.length === 0) return [{ status: "skipped", summary: "no units to back up" }];
    return [{
      status: "ok",
      summary: `every unit within ${formatAge(Math.max(...saved.map(({ age }) => age)))}`,
      details,
    }];
  },
};

export const bundleCheck: Check = {
  name: "bundle",
  async run(context) {
    const fix = `Run "kopi-docka disaster-recovery", and keep the bundle away from this server.`;
    const bundle = await bundleStatus(context);
    if (!bundle) return [{ status: "warning", summary: "There is no recovery bundle yet", fix }];
    const age = `${formatAge(Date.now() - Date.parse(bundle.created_at))} old`;
    if (bundle.problems.length === 0) return [{ status: "ok", summary: age, details: [bundle.file] }];
    return [{ status: "warning", summary: `It is ${age}; ${bundle.problems.join("; ")}`, fix }];
  },
};
