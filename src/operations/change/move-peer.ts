// Answers a move from another host. The lock is held from its first change until the link ends.
import { answerCalls, type Handlers, reporterOn, type Wire } from "../../change/move/answering.ts";
import { concludeArrival, findArrival, receiveRound, receiveUnit } from "../../change/move/arrival.ts";
import { PROTOCOL, SILENCE_SECONDS } from "../../change/move/protocol.ts";
import { examineOutline } from "../../change/move/reception.ts";
import type { FullContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { deadline } from "../../host/concurrency.ts";
import { onAbort } from "../../host/process.ts";
import type { Journal } from "../../journal/journal.ts";
import { beginJournal } from "../../journal/resume.ts";
import { knownRepositories } from "../../storage/known-repositories.ts";
import { configuredStorage } from "../../storage/storage.ts";
import { ownViewpoint, thisMachine } from "../../storage/this-machine.ts";
import { VERSION } from "../../version.ts";
import type { Invocation } from "../invocation.ts";

/** The session that a cut link has left here ends after one silence, or when the unit has its verdict. */
const LOCK_SECONDS = 3 * SILENCE_SECONDS;

export async function serveMove(invocation: Invocation, wire: Wire): Promise<void> {
  await using resources = new AsyncDisposableStack();
  const lost = new AbortController();
  resources.use(onAbort(invocation.signal, () => lost.abort(invocation.signal.reason)));
  invocation.reporter = reporterOn(wire);
  let opened: { context: FullContext; journal?: Journal } | undefined;
  const session = (): { context: FullContext; journal: Journal } => {
    if (opened?.journal) return { ...opened, journal: opened.journal };
    throw new Failure("The move has not been opened", "Move the unit again.");
  };
  const handlers: Handlers = {
    hello: () => Promise.resolve({ protocol: PROTOCOL, version: VERSION }),
    async open({ dryRun }) {
      if (!dryRun) await invocation.lock(false, { askOthers: false });
      const context = { ...await invocation.withEngineAndRepository(), signal: lost.signal };
      opened = { context, journal: dryRun ? undefined : resources.use(await beginJournal(context)).journal };
      const { host, user, viaServer } = context.repository;
      const repositories = await knownRepositories(await configuredStorage(context));
      const machine = dryRun ? "" : (await thisMachine()).id;
      return { host, user, machine, viaServer, repositories, architecture: context.docker.architecture };
    },
    check: async (request) => await examineOutline(opened?.context ?? session().context, request),
    fetch: async (request) => await receiveRound(session().context, session().journal, request).then(() => ({})),
    start: async (request) => await receiveUnit(session().context, session().journal, request),
    async settle({ id, machine }) {
      const busy = (): Failure => new Failure("Another run holds its lock", "Wait for that to end.");
      using patience = deadline(LOCK_SECONDS, busy, lost.signal);
      await invocation.lock(true, { askOthers: false, signal: patience.signal });
      const arrival = await findArrival(id);
      if (!arrival || (await ownViewpoint()).machine?.id !== machine) {
        throw new Failure("It knows nothing of this move", "Check that it is the same machine.");
      }
      return await concludeArrival(await invocation.withEngine(), arrival);
    },
  };
  await answerCalls(wire, handlers, lost);
}
