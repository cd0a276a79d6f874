// Moves units to another host, from the lock to the notification.
import { presentContainers } from "../../change/members.ts";
import { type Destination, type MoveCourse, moveUnit } from "../../change/move/departure.ts";
import { Link } from "../../change/move/link.ts";
import { type MoveOptions, type MovePlan, planMove } from "../../change/move/plan.ts";
import { recall } from "../../change/move/settle.ts";
import type { FullContext } from "../../context.ts";
import { Failure, UsageError } from "../../errors.ts";
import { splitWords } from "../../host/shell-words.ts";
import { type Departure, moves, unitsElsewhere } from "../../journal/moves.ts";
import { beginJournal } from "../../journal/resume.ts";
import { knownRepositories } from "../../storage/known-repositories.ts";
import { configuredStorage } from "../../storage/storage.ts";
import { surveyLabels } from "../../units/labels-survey.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import type { UnitResult } from "../../units/result.ts";
import { surveyHost } from "../../units/survey.ts";
import { groupUnits, selectUnits } from "../../units/unit.ts";
import type { Invocation, Listener } from "../invocation.ts";
import { recordedRun } from "../recorded-run.ts";

export interface MoveRequest extends MoveOptions {
  to: string;
  /** Shell words: what reaches the other host, and what runs this program there. */
  ssh: string;
  remote: string;
  yes?: boolean;
  dryRun?: boolean;
  wait?: boolean;
}

export type MoveRow = UnitResult & MoveCourse;

export interface Moves {
  /** For a dry run, whether no plan has an obstacle. */
  success: boolean;
  to: string;
  plans: MovePlan[];
  /** Empty for a dry run. */
  units: MoveRow[];
}

export async function move(
  invocation: Invocation,
  request: MoveRequest,
  listener: Listener<Moves, Pick<Moves, "to" | "plans">> = {},
): Promise<Moves> {
  const command = peerCommand(request);
  invocation.requireRoot();
  if (!request.yes && !request.dryRun) invocation.ask.require("A move", "--yes");
  const moveAll = async (results?: UnitResult[]): Promise<Moves> => {
    const context = await invocation.withEngineAndRepository();
    selectUnits(groupUnits(await surveyLabels(context.docker)), request.units);
    await using link = await Link.open(command, request.to, context.reporter, context.signal);
    const destination = { link, command, peer: await openPeer(context, link, request) };
    const plans = await planAll(context, link, request);
    const report: Moves = { success: false, to: destination.peer.host, plans, units: [] };
    listener.onPlan?.(report);
    const obstacles = plans.flatMap((plan) => plan.obstacles);
    if (results) {
      if (obstacles.length > 0) throw new AggregateError(obstacles);
      await invocation.requireConsent(`Move to ${report.to}?`, request.yes, "moved");
      await carryOut(context, destination, report, results);
    }
    report.success = obstacles.length === 0 && report.units.every(({ success }) => success) && !context.signal.aborted;
    listener.onResult?.(report);
    return report;
  };
  if (request.dryRun) return await moveAll();
  return await recordedRun(invocation, "move", async (record) => {
    await invocation.lock(request.wait);
    return await moveAll(record.units);
  });
}

/** Starts moved units here again, on the user's word that the other host does not run them. Returns who started. */
export async function reclaim(
  invocation: Invocation,
  { units, yes, wait }: Pick<MoveRequest, "units" | "yes" | "wait">,
): Promise<string[]> {
  await invocation.lock(wait);
  const context = await invocation.withEngine();
  const elsewhere = await unitsElsewhere(context.config, await surveyLabels(context.docker));
  const all = (await moves.all()).filter(({ socket }) => socket === context.docker.socket);
  const departures = units.map((unit) => {
    const last = all.findLast((each): each is Departure => each.unit === unit && each.role === "departure");
    if (last && (elsewhere.has(unit) || last.phase === "offered")) return last;
    throw new Failure(`No move has left "${unit}" stopped here`, `"kopi-docka status" shows the units.`);
  });
  const started: string[] = [];
  for (const departure of departures) {
    if ((await presentContainers(context.docker, departure.unit)).length === 0) {
      const hint = `Run "kopi-docka restore --unit ${departure.unit} --host ${departure.peer.host}".`;
      throw new Failure(`The containers of ${departure.unit} have been removed here`, hint);
    }
    const question = `Start ${departure.unit} here, without what was written on ${departure.peer.host}?`;
    await invocation.requireConsent(question, yes, "started");
    started.push(...await recall(context, departure));
  }
  return started;
}

function peerCommand({ units, to, ssh, remote }: MoveRequest): string[] {
  if (units.length === 0) throw new UsageError("Nothing says what to move", "Pass --unit NAME.");
  if (!/^[^\s-]\S*$/.test(to)) throw new UsageError(`"${to}" is no host`, "Pass --to HOST or --to USER@HOST.");
  const [reach, run] = [splitWords(ssh), splitWords(remote)];
  if (reach?.length && run?.length) return [...reach, to, ...run];
  throw new UsageError(`--${reach?.length ? "remote" : "ssh"} is empty, or has an open quote`, "Pass it a command.");
}

async function openPeer(
  context: FullContext,
  link: Link,
  { to, dryRun = false }: MoveRequest,
): Promise<Destination["peer"]> {
  const { docker, repository, signal } = context;
  const { repositories, viaServer, architecture, ...peer } = await link.call("open", { dryRun }, signal);
  const own = await knownRepositories(await configuredStorage(context));
  if (viaServer || repository.viaServer) {
    throw new Failure("A Kopia server keeps its hosts' points apart", "Connect both hosts to the storage itself.");
  }
  if (!repositories.some((id) => own.includes(id))) {
    throw new Failure(`${to} uses another repository`, "Give it the same kopia.kopia_params and password as here.");
  }
  if (peer.host === repository.host) {
    throw new Failure(`${to} calls itself ${peer.host}, as this host does`, "Give one of them another hostname.");
  }
  if (architecture !== docker.architecture) {
    const message = `${to} has an ${architecture} processor, and this host an ${docker.architecture}`;
    throw new Failure(message, `Images and data may not run there. Try "kopi-docka restore --host" on it first.`);
  }
  return peer;
}

async function planAll(context: FullContext, link: Link, request: MoveRequest): Promise<MovePlan[]> {
  const inventory = await surveyHost(context.docker);
  const elsewhere = await unitsElsewhere(context.config, inventory);
  const units = selectUnits(groupUnits(inventory), request.units);
  for (const { name } of units.filter(({ name }) => elsewhere.get(name)?.isCertain)) {
    throw new Failure(`${name} is on ${elsewhere.get(name)?.host}; what is here is older`, "Move it from there.");
  }
  const plans: MovePlan[] = [];
  for (const unit of units.toSorted((a, b) => request.units.indexOf(a.name) - request.units.indexOf(b.name))) {
    plans.push(await planMove(context, link, inventory, unit, request, plans.flatMap(({ cargo }) => cargo)));
  }
  const idle = request.skipSource.find((name) => plans.every(({ skipped }) => !skipped.includes(name)));
  if (idle === undefined) return plans;
  const known = plans.flatMap(({ take, leave }) => [...take.map(({ name }) => name), ...leave]).join(", ");
  throw new Failure(`"${idle}" is no source of ${request.units.join(", ")}`, `The sources are: ${known || "none"}.`);
}

/** One after the other. After a failure the rest stay here, because they may belong with that one. */
async function carryOut(
  outer: FullContext,
  destination: Destination,
  report: Moves,
  results: UnitResult[],
): Promise<void> {
  await using guard = await beginJournal(outer);
  for (const plan of report.plans) {
    const context = { ...outer, reporter: outer.reporter.about({ unit: plan.unit.name }) };
    const outcome = new UnitOutcome(plan.unit.name, context.reporter);
    const course: MoveCourse = { runs_on: context.repository.host, rounds: 0 };
    destination.link.reporter = context.reporter;
    try {
      if (report.units.some(({ success }) => !success)) {
        throw new Failure("It stays here, because a unit before it failed", "Move it again.");
      }
      await moveUnit(context, guard.journal, plan, destination, outcome, course);
    } catch (error) {
      outcome.fail(error);
    }
    const result = outcome.end();
    results.push(result);
    report.units.push({ ...result, ...course });
  }
}
