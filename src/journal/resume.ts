// Puts right what a dead run's journal records: stopped containers, an unfinished restore, and what it left behind.
import { Docker } from "../docker/client.ts";
import { containerPath, inspectContainer } from "../docker/containers.ts";
import { isControllerDown, stopController } from "../docker/controllers/control.ts";
import { faultOf } from "../docker/faults.ts";
import { dependentsFirst, halt, startMembers } from "../docker/lifecycle.ts";
import { patiently } from "../docker/patiently.ts";
import { messageOf } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { inImage } from "../host/image.ts";
import { requireShown } from "../units/host-view.ts";
import { removeSandbox } from "./drill-sandbox.ts";
import { Journal } from "./journal.ts";
import { concludeRestore } from "./restore/conclude.ts";
import { removeDebris } from "./scratch.ts";
import type { JournalState } from "./state.ts";
import { releaseHolder } from "./volume-holder.ts";
import { startWatcherContainer } from "./watcher-container.ts";
import { startWatcher } from "./watcher.ts";
import { ServiceStarter, stopServices } from "./window/services.ts";
import { MEND_AND_RESUME, reopen } from "./window/window.ts";

export interface Resumed {
  /** Names of the containers that were started. */
  started: string[];
  failures: string[];
}

/** Puts right what interrupted runs left, on every engine. The caller holds the lock. */
export async function resumeAll(reporter: Reporter): Promise<Resumed> {
  const connect = (socket: string): Promise<Docker> => patiently(() => Docker.connect(socket));
  const resumed = await resumeEach(await Journal.leftBehind(), connect, reporter);
  await removeDebris();
  return resumed;
}

/**
 * For whoever takes the lock: a dead run's watcher may be waiting behind it, and the containers must not. An engine that
 * is away is not waited for.
 */
export async function resumeContainers(reporter: Reporter): Promise<void> {
  const urgent = (await Journal.leftBehind()).filter(({ state }) => state.window ?? state.restore);
  warnOfFailures(reporter, await resumeEach(urgent, (socket) => Docker.connect(socket), reporter));
}

async function resumeEach(
  journals: Journal[],
  connect: (socket: string) => Promise<Docker>,
  reporter: Reporter,
): Promise<Resumed> {
  const resumed: Resumed = { started: [], failures: [] };
  for (const journal of journals) {
    try {
      using docker = await connect(journal.state.socket);
      await resume(docker, reporter, journal, resumed);
    } catch (error) {
      resumed.failures.push(messageOf(error));
    }
  }
  return resumed;
}

function warnOfFailures(reporter: Reporter, { failures }: Resumed): void {
  for (const failure of failures) {
    reporter.warning(`After an earlier run: ${failure}`, MEND_AND_RESUME);
  }
}

/**
 * The journal for a run that changes the host, with whatever an earlier run left put right, and with a watcher that
 * does the same if this run dies. The caller holds the lock.
 */
export async function beginJournal(
  { docker, reporter }: { docker: Docker; reporter: Reporter },
): Promise<{ journal: Journal } & AsyncDisposable> {
  const journal = await Journal.open(docker.socket);
  const watcher = inImage ? await startWatcherContainer(docker, reporter) : startWatcher();
  const end = async (): Promise<void> => {
    if (!journal.unfinished) await watcher.dismiss();
  };
  const resumed: Resumed = { started: [], failures: [] };
  await resume(docker, reporter, journal, resumed).catch(async (error: unknown) => {
    await watcher.dismiss();
    throw error;
  });
  warnOfFailures(reporter, resumed);
  await removeDebris();
  return { journal, [Symbol.asyncDispose]: end };
}

async function resume(docker: Docker, reporter: Reporter, journal: Journal, resumed: Resumed): Promise<void> {
  const { state } = journal;
  await retryStranded(docker, journal, resumed);
  const unit = state.restore?.unit ?? state.window?.unit;
  if (unit !== undefined) await resumeUnit(docker, reporter.about({ unit }), journal, resumed);
  else resumed.failures.push(...await new ServiceStarter(docker, journal).finish());
  await removeLeftovers(docker, reporter, journal, resumed);
}

/** Ends the restore or the window that the journal holds, and starts its containers. */
async function resumeUnit(docker: Docker, reporter: Reporter, journal: Journal, resumed: Resumed): Promise<void> {
  const { state } = journal;
  const engine = { docker, reporter };
  const members = state.restore?.commit?.start ?? (state.restore?.overwriting ? [] : state.window?.members ?? []);
  reporter.info(describeResumption(state));
  if (state.restore?.commit?.swapped === false) {
    // What we cannot see would pass for renamed already.
    for (const { target, work } of state.restore.commit.swaps) [target, work].forEach(requireShown);
    await mountHeldVolumes(docker, journal);
    await stopServices(journal, state.services);
    await stopAgain(docker, journal);
  }
  const concluded = state.restore && await concludeRestore(engine, journal);
  const outcomes = concluded ? [concluded.latecomers, concluded] : [await reopen(engine, journal)];
  for (const { failures, warnings } of outcomes) {
    resumed.failures.push(...failures);
    for (const warning of warnings) reporter.warning(warning);
  }
  resumed.started.push(...members.filter(({ id }) => !journal.isStranded(id)).map(({ name }) => name));
}

function describeResumption({ restore }: JournalState): string {
  if (!restore) return "Starting what an interrupted backup stopped";
  return restore.commit ? "Finishing an interrupted restore" : "Taking back an interrupted restore";
}

/** Work directories go first, because they may lie in a volume that a holder keeps mounted. */
async function removeLeftovers(docker: Docker, reporter: Reporter, journal: Journal, resumed: Resumed): Promise<void> {
  const { state } = journal;
  for (const path of state.workDirectories) {
    await mountHeldVolumes(docker, journal).then(() => journal.dropWorkDirectory(path)).catch((error: unknown) =>
      resumed.failures.push(`${path} was not removed: ${messageOf(error)}`)
    );
  }
  for (const snapshot of state.zfsSnapshots) {
    await journal.dropZfsSnapshot(snapshot).catch((error: unknown) =>
      resumed.failures.push(`The ZFS snapshot ${snapshot} was not destroyed: ${messageOf(error)}`)
    );
  }
  for (const holder of state.holders) await releaseHolder(docker, journal, holder);
  for (const { name } of state.sandboxes) {
    reporter.info(`Removing ${name}, which an interrupted drill left`);
    await removeSandbox(docker, journal, name).catch((error: unknown) =>
      resumed.failures.push(`${name} was not removed: ${messageOf(error)}`)
    );
  }
}

/** After a power cut the holders are stopped, and their volumes look empty. */
async function mountHeldVolumes(docker: Docker, { state }: Journal): Promise<void> {
  for (const holder of state.holders) {
    if (await inspectContainer(docker, holder)) await docker.send("POST", containerPath(holder, "start"));
  }
}

/** Somebody may have started them since the crash, and data is never swapped under a running container. */
async function stopAgain(docker: Docker, { state: { window } }: Journal): Promise<void> {
  await dependentsFirst(window?.members ?? [], async (member) => {
    if (member.controller) return await stopController(docker, member.controller);
    const container = await inspectContainer(docker, member.id);
    if (container?.State.Running) await halt(docker, member, container, window?.stopSeconds ?? 0);
  });
}

/** A container that has been removed or started since is somebody else's business again. */
async function retryStranded(docker: Docker, journal: Journal, resumed: Resumed): Promise<void> {
  if (journal.state.stranded.length === 0) return;
  const waiting: typeof journal.state.stranded = [];
  const undescribed: typeof journal.state.stranded = [];
  for (const each of journal.state.stranded) {
    const { controller } = each.member;
    if (controller) {
      // If that cannot be told, the start says why.
      if (await isControllerDown(docker, controller).catch(() => true)) waiting.push(each);
      continue;
    }
    const now = await inspectContainer(docker, each.member.id).then((found) => found?.State, async (error: unknown) => {
      resumed.failures.push((await faultOf(docker, each.member.name, MEND_AND_RESUME, error)).message);
      undescribed.push(each);
      return undefined;
    });
    const down = each.member.action === "pause" ? now?.Paused : !now?.Running;
    if (now && down && Date.parse(now.StartedAt) < Date.parse(each.since)) waiting.push(each);
  }
  // Nothing may start while a swap is unfinished.
  const { failed } = await startMembers(docker, journal.state.restore ? [] : waiting.map(({ member }) => member), 0);
  const remaining = waiting.filter(({ member }) =>
    journal.state.restore || failed.some((each) => each.member === member)
  );
  resumed.started.push(...waiting.filter((each) => !remaining.includes(each)).map(({ member }) => member.name));
  resumed.failures.push(...failed.map(({ member, reason }) => `${member.name} did not start: ${reason}`));
  await journal.update((state) => state.stranded = [...remaining, ...undescribed]);
}
