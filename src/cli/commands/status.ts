import type { Command } from "@commander-js/extra-typings";
import type { Config } from "../../config/schema.ts";
import { ExitCode, explain, Failure } from "../../errors.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { listPoints } from "../../points/catalog.ts";
import { expiryOf, listReplaced, sizeOfReplaced } from "../../restore/replaced.ts";
import { bundleStatus } from "../../recovery/bundle-record.ts";
import { nextDaemonRun } from "../../service/daemon.ts";
import { readLatest } from "../../service/history/store.ts";
import { needsAttention, otherHostStatuses, ownUnitStatuses } from "../../service/status.ts";
import { nextTimerRun } from "../../service/systemd/next-run.ts";
import { hostIdentity } from "../../storage/host-identity.ts";
import { surveyHost } from "../../units/survey.ts";
import type { Invocation } from "../invocation.ts";
import { examples, unitOption } from "../options.ts";
import { printJson } from "../render/output.ts";
import { printStatus, type StatusReport } from "../render/status.ts";

export function statusCommand(program: Command, cli: Invocation): void {
  program.command("status")
    .description("Show each unit's last good backup; exit 1 if one is overdue or was never saved")
    .addOption(unitOption())
    .option("--all-hosts", "include every host that uses this repository")
    .option("--json", "print JSON")
    .addHelpText("after", examples("status", "status --all-hosts --json"))
    .action(async ({ unit, allHosts, json }) => {
      cli.requireRoot();
      const report = await gatherStatus(cli, unit, allHosts ?? false);
      if (json) printJson(report);
      else printStatus(report);
      if (!report.ok) cli.exitCode = ExitCode.failed;
    });
}

async function gatherStatus(cli: Invocation, names: string[], allHosts: boolean): Promise<StatusReport> {
  const context = await cli.context();
  const problems: string[] = [];
  const goOnWithout = (error: unknown): undefined => {
    cli.signal.throwIfAborted();
    const { message, hint } = explain(error);
    cli.reporter.error(message, hint);
    problems.push(maskSecrets(message));
  };
  const [points, inventory, timer, daemon, latest] = await Promise.all([
    cli.withRepository().then(({ repository }) => listPoints(repository, cli.signal)).catch(goOnWithout),
    cli.withEngine().then(({ docker }) => surveyHost(docker)).catch(goOnWithout),
    nextTimerRun(cli.signal),
    nextDaemonRun(context.config.path),
    readLatest(context, "backup"),
  ]);
  const recovery_bundle = await bundleStatus(context).catch(goOnWithout) ?? null;
  const facts = { host: await hostIdentity(), inventory, points };
  const all = [...await ownUnitStatuses(context, facts), ...allHosts ? otherHostStatuses(context.config, facts) : []];
  const unknown = names.find((name) => !all.some(({ unit }) => unit === name));
  if (unknown !== undefined && problems.length === 0) {
    throw new Failure(`There is no unit "${unknown}"`, `"kopi-docka status" lists them.`);
  }
  const units = all.filter(({ unit }) => names.length === 0 || names.includes(unit));
  const replaced = await replacedData(context.config, names).catch(goOnWithout) ?? [];
  const [next_run = null] = [timer, daemon].flatMap((time) => time?.toISOString() ?? []).sort();
  return {
    ok: problems.length === 0 && !units.some(needsAttention),
    host: facts.host,
    source: points ? "repository" : "history",
    next_run,
    last_run: latest ? { time: latest.run.started_at, success: latest.run.success, errors: latest.run.errors } : null,
    recovery_bundle,
    problems,
    units,
    replaced,
  };
}

async function replacedData({ restore }: Config, names: string[]): Promise<StatusReport["replaced"]> {
  const records = (await listReplaced()).filter(({ unit }) => names.length === 0 || names.includes(unit));
  return await Array.fromAsync(records, async (record) => ({
    unit: record.unit,
    size_bytes: await sizeOfReplaced(record),
    kept_until: expiryOf(record, restore.keep_days).toISOString(),
  }));
}
