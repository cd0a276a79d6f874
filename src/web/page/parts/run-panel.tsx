// One run as it goes on and when it has ended: progress, results and the log.
import { useEffect, useRef } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import { formatBytes } from "../../../quantities.ts";
import type { RunView } from "../../api/schemas/runs.ts";
import { callApi } from "../client.ts";
import { useAction, useMayOperate } from "../hooks.ts";
import { linkTo } from "../navigation.ts";
import { capitalized, kindText, secondsText, type Tone } from "../words.ts";
import { Badge, Card, Empty, Fault, Notice, Prose, Waiting } from "./basics.tsx";
import { PlanDetails } from "./restore-plan.tsx";

const UPDATE_STATES = new Map<string, [label: string, Tone]>([
  ["current", ["Nothing new", "plain"]],
  ["planned", ["Would be updated", "info"]],
  ["updated", ["Updated", "good"]],
  ["rejected", ["Failed in the rehearsal", "bad"]],
  ["rolled_back", ["Failed, and rolled back", "bad"]],
]);

export function RunPanel({ run }: { run: RunView }) {
  return (
    <>
      {run.state === "running" ? <RunProgress run={run} /> : <RunOutcome run={run} />}
      {run.warnings.map((warning) => <Notice key={warning} tone="warn" title={warning} />)}
      {run.updates.map((update) => <UpdateOutcome key={update.unit} update={update} />)}
      {run.restore_plan?.units.map((plan) => (
        <Card key={plan.unit} title="The plan">
          <div class="card-body">
            <PlanDetails plan={plan} />
          </div>
        </Card>
      ))}
      {run.results.length > 0 && !run.dry_run && <RunResults run={run} />}
      <RunLog run={run} />
    </>
  );
}

function RunProgress({ run: { id, progress, log } }: { run: RunView }) {
  const [action, mayOperate] = [useAction(), useMayOperate()];
  const cancel = () => action.run(() => callApi("POST", `/runs/${id}/cancel`));
  return (
    <Card title="Progress" aside={mayOperate && <button type="button" onClick={cancel}>Cancel the run</button>}>
      <div class="card-body">
        <Fault error={action.error} />
        {progress.length === 0 && <Waiting>{plainText(log.at(-1)?.text ?? "Starting")}…</Waiting>}
        {progress.map(({ unit, task, done_bytes: done, total_bytes: total }) => (
          <label key={`${unit} ${task}`} class="task">
            <span>{plainText(unit ? `${unit}: ${task}` : task)}</span>
            <span class="muted">{formatBytes(done)}{total > 0 && ` of ${formatBytes(Math.max(done, total))}`}</span>
            {total > 0 ? <progress max={total} value={Math.min(done, total)} /> : <progress />}
          </label>
        ))}
        <p class="muted">
          It goes on if you leave. If you cancel, the containers are started again; what is already in place stays.
        </p>
      </div>
    </Card>
  );
}

function RunOutcome({ run }: { run: RunView }) {
  const { state, units: [unit] } = run;
  const mayOperate = useMayOperate();
  const name = `The ${kindText(run).toLowerCase()}`;
  const isOfOneUnit = unit !== undefined && run.units.length === 1 && !/[@/]/.test(unit);
  const back = isOfOneUnit && <a class="button" href={linkTo("unit", { unit })}>Go to {unit}</a>;
  // A restore that ends with an unhealthy container has failed, and is the one that most needs its undo.
  const undo = isOfOneUnit && mayOperate && run.undoable.includes(unit) && (
    <a class="button" href={linkTo("undo", { unit })}>Undo…</a>
  );
  const takeBack = isOfOneUnit && mayOperate && run.updates.some(({ state }) => state === "updated") && (
    <a class="button" href={linkTo("update-undo", { unit })}>Take it back…</a>
  );
  if (state === "succeeded") return <Notice tone="good" title={`${name} succeeded`}>{undo}{takeBack}{back}</Notice>;
  if (state === "cancelled") {
    const [ending, hint] = afterCancel(run);
    return <Notice tone="warn" title={`${name} was cancelled${ending}`} hint={hint}>{undo}{takeBack}{back}</Notice>;
  }
  if (state === "outdated") {
    return <Notice tone="info" title="The host had changed since the plan, so nothing was done">{back}</Notice>;
  }
  if (state === "killed") {
    const hint = `Its watcher starts the containers again. If they stay down, run "kopi-docka resume".`;
    return <Notice tone="bad" title={`${name} was killed`} hint={hint}>{back}</Notice>;
  }
  const line = run.log.find(({ level }) => level === "error");
  const cause = line ? `${line.text}. ${line.hint ?? ""}` : run.errors.join(". ");
  return <Notice tone="bad" title={`${name} failed`} hint={cause}>{undo}{back}</Notice>;
}

/** A cancel can come too late to stop the change. */
function afterCancel({ kind, dry_run, undoable, updates, results }: RunView): [ending: string, hint?: string] {
  if (dry_run) return [""];
  if (updates.some(({ state }) => state === "updated")) {
    return [", but the new release stays", "It was running already, and was not watched for the whole time."];
  }
  if (updates.some(({ state }) => state === "rolled_back")) return [", and rolled back"];
  const isRestore = kind === "restore" || kind === "update-undo";
  if (isRestore && (undoable.length > 0 || results.some(({ size_bytes }) => size_bytes > 0))) {
    return [", but the data was already replaced", "Check that the unit is well."];
  }
  const mayHaveChanged = isRestore || kind === "undo" || kind === "update" && updates.length === 0;
  return ["", mayHaveChanged ? "What was already in place stays. The log says how far it got." : undefined];
}

export function UpdateOutcome({ update: { state, images, notes } }: { update: RunView["updates"][number] }) {
  const [label, tone] = UPDATE_STATES.get(state) ?? [capitalized(state), "bad"];
  const short = (id: string): string => id.replace("sha256:", "").slice(0, 12);
  return (
    <Card title="Images" aside={<Badge tone={tone}>{label}</Badge>}>
      {images.length > 0 && (
        <ul class="rows">
          {images.map(({ reference, from, to }) => (
            <li key={reference}>
              <strong>{plainText(reference)}</strong>
              <span class="path">{short(from)} → {short(to)}</span>
            </li>
          ))}
        </ul>
      )}
      {notes.length > 0 && (
        <div class="card-body">{notes.map((note) => <Notice key={note} tone="warn" title={note} />)}</div>
      )}
    </Card>
  );
}

function RunResults({ run: { results, kind } }: { run: RunView }) {
  return (
    <Card title="Units">
      <ul class="rows">
        {results.map(({ unit, success, size_bytes, stored_bytes, downtime_seconds, errors, warnings }, index) => (
          <li key={index}>
            <div class="title">
              <strong>{unit}</strong>
              <Badge tone={success ? "good" : "bad"}>{success ? "OK" : "Failed"}</Badge>
            </div>
            <span class="muted">
              {[
                size_bytes > 0 && formatBytes(size_bytes),
                kind === "backup" && success && `${formatBytes(stored_bytes)} new`,
                downtime_seconds > 0 && `down ${secondsText(downtime_seconds)}`,
              ].filter(Boolean).join(" · ")}
            </span>
            {[...errors, ...warnings].map((text, at) => (
              <p key={at} class={at < errors.length ? "bad-text" : "warn-text"}>
                <Prose text={text} />
              </p>
            ))}
          </li>
        ))}
      </ul>
    </Card>
  );
}

function RunLog({ run: { log, origin, state } }: { run: RunView }) {
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (state === "running") box.current?.scrollTo(0, box.current.scrollHeight);
  }, [log.length]);
  if (log.length === 0) {
    const why = origin && origin !== "schedule"
      ? undefined
      : "Logs of the last 100 runs are kept, until the host restarts.";
    return (
      <Card title="Log">
        <Empty title="There are no messages">{why}</Empty>
      </Card>
    );
  }
  return (
    <Card title="Log">
      <div class="log" ref={box} role="log" aria-label="Messages of the run" tabIndex={0}>
        {log.map(({ time, level, unit, text, hint }, index) => (
          <p key={index} class={level}>
            <time dateTime={time}>{new Date(time).toLocaleTimeString("en-GB")}</time>
            <span>{plainText(`${unit ? `${unit}: ` : ""}${text}${hint ? `. ${hint}` : ""}`)}</span>
          </p>
        ))}
      </div>
    </Card>
  );
}
