// The course that a restore and an undo share: a dry run gives the plan, the unit's name confirms it, and it runs.
import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { RunView } from "../../api/schemas/runs.ts";
import { type ApiError, asApiError, callApi, startRun } from "../client.ts";
import { type Action, type Fetched, useAction, useRun } from "../hooks.ts";
import { Card, Fault, Loaded, Notice, Waiting } from "./basics.tsx";

/** Lets a few ticks in a row make one plan. */
const SETTLE_MS = 300;

export interface PlannedRun {
  /** The dry run. */
  planning: Fetched<RunView>;
  /** The real one, unless it has found that the plan has changed. */
  running: Fetched<RunView> | undefined;
  /** The fingerprint of the plan that turned out to have changed. */
  outdated: string | undefined;
  starting: Action;
  start(fingerprint: string, confirm: string): void;
}

/** Starts the dry run anew when `request` changes, and on a retry. */
export function useDryRun(planPath: string, request: object): Fetched<RunView> {
  const key = JSON.stringify(request);
  const [round, setRound] = useState(0);
  const [asked, setAsked] = useState<{ key: string; round: number; id?: string; error?: ApiError }>();
  const current = asked?.key === key && asked.round === round ? asked : undefined;
  const { data, error } = useRun(current?.id);

  useEffect(() => {
    let id: Promise<string> | undefined;
    let isWanted = true;
    const timer = setTimeout(() => {
      id = startRun(planPath, request);
      id.then((id) => ({ id }), (error) => ({ error: asApiError(error) }))
        .then((result) => isWanted && setAsked({ key, round, ...result }));
    }, SETTLE_MS);
    return () => {
      isWanted = false;
      clearTimeout(timer);
      // Nobody waits for this plan any more, so a failure to end it, or to have made it, concerns nobody.
      void Promise.allSettled([
        id?.then(async (id) => {
          const { state } = await callApi<RunView>("GET", `/runs/${id}`);
          if (state === "running") await callApi("POST", `/runs/${id}/cancel`);
        }),
      ]);
    };
  }, [key, round]);

  return { data, error: current?.error ?? error, retry: () => setRound((earlier) => earlier + 1) };
}

/** `more` goes only to the real run. */
export function usePlannedRun(planPath: string, runPath: string, request: object, more = {}): PlannedRun {
  const key = JSON.stringify(request);
  const [started, setStarted] = useState<{ id: string; fingerprint: string }>();
  const [outdated, setOutdated] = useState<{ key: string; fingerprint: string }>();
  const [planning, running, starting] = [useDryRun(planPath, request), useRun(started?.id), useAction()];
  const isOutdated = running.data?.state === "outdated";
  const { retry } = planning;

  useEffect(() => {
    if (!started || !isOutdated) return;
    setOutdated({ key, fingerprint: started.fingerprint });
    setStarted(undefined);
    retry();
  }, [isOutdated]);

  return {
    planning,
    running: started && (isOutdated ? { retry } : running),
    outdated: outdated?.key === key ? outdated.fingerprint : undefined,
    starting,
    start: (plan, confirm) =>
      starting.run(async () =>
        setStarted({ id: await startRun(runPath, { ...request, ...more, plan, confirm }), fingerprint: plan })
      ),
  };
}

/** `children` is the plan, once there is one. */
export function PlanCard({ course, children }: { course: PlannedRun; children?: ComponentChildren }) {
  const { planning, outdated } = course;
  const waiting = "Comparing with what is on the host now…";
  const again = <button type="button" onClick={planning.retry}>Try again</button>;
  return (
    <Card title="The plan">
      <div class="card-body">
        {outdated && (
          <Notice tone="info" title="The host has changed, so nothing was done" hint="This is the plan as it is now." />
        )}
        <Loaded answer={planning} waiting={waiting}>
          {({ state, log }) => {
            if (state === "running") return <Waiting>{waiting}</Waiting>;
            const warnings = log.filter(({ level }) => level === "warning")
              .map(({ text, hint }) => <Notice key={text} tone="warn" title={text} hint={hint} />);
            if (children) return [warnings, children];
            const { text = "No plan could be made", hint } = log.find(({ level }) => level === "error") ?? {};
            return <Notice tone="bad" title={text} hint={hint}>{again}</Notice>;
          }}
        </Loaded>
      </div>
    </Card>
  );
}

interface ConfirmationProps {
  course: PlannedRun;
  unit: string;
  fingerprint: string;
  verb: string;
  children?: ComponentChildren;
}

export function Confirmation({ course: { start, starting }, unit, fingerprint, verb, children }: ConfirmationProps) {
  const [typed, setTyped] = useState("");
  const isConfirmed = typed.trim() === unit;
  const submit = (event: Event): void => {
    event.preventDefault();
    if (isConfirmed) start(fingerprint, typed.trim());
  };
  return (
    <Card title="Confirm">
      <form class="card-body" onSubmit={submit}>
        {children}
        <Fault error={starting.error} />
        <div class="inline-form">
          <NameField unit={unit} typed={typed} onType={setTyped} />
          <button type="submit" class="danger" disabled={!isConfirmed || starting.busy}>{verb}</button>
        </div>
      </form>
    </Card>
  );
}

function NameField({ unit, typed, onType }: { unit: string; typed: string; onType(text: string): void }) {
  return (
    <label class="field">
      <span>
        Type <code>{unit}</code> to confirm
      </span>
      <input
        type="text"
        value={typed}
        onInput={(event) => onType(event.currentTarget.value)}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
      />
    </label>
  );
}

export function Choice(
  { type = "checkbox", checked, isFixed, onChange, label, note }: {
    type?: "checkbox" | "radio";
    checked: boolean;
    isFixed?: boolean;
    onChange(checked: boolean): void;
    label: string;
    note?: string;
  },
) {
  const change = (event: { currentTarget: HTMLInputElement }): void => onChange(event.currentTarget.checked);
  return (
    <label class="choice">
      {type === "radio"
        ? <input type="radio" name="choice" checked={checked} onChange={change} />
        : <input type="checkbox" checked={checked} disabled={isFixed} onChange={change} />}
      <span>{label} {note && <small class="muted">{note}</small>}</span>
    </label>
  );
}
