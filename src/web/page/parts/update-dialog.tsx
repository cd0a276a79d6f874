// Asks before an update, with what its dry run says.
import type { RunView } from "../../api/schemas/runs.ts";
import { useAction } from "../hooks.ts";
import { linkTo, startAndShow } from "../navigation.ts";
import { CloseButton, Dialog, Fault, Loaded, Notice, Waiting } from "./basics.tsx";
import { useDryRun } from "./planned-run.tsx";
import { UpdateOutcome } from "./run-panel.tsx";

const WAITING = "Asking the registries…";

export function UpdateDialog({ unit, onClose }: { unit: string; onClose(): void }) {
  const [action, planning] = [useAction(), useDryRun("/updates", { unit, dry_run: true })];
  const isPlanning = !planning.error && (planning.data?.state ?? "running") === "running";
  const start = () => action.run(() => startAndShow("/updates", { unit }));
  return (
    <Dialog title={`Update ${unit}?`} onClose={onClose}>
      <p>
        New images are pulled and tried on a copy, and the unit is backed up. If it is unwell after the update, all is
        put back.
      </p>
      <Loaded answer={planning} waiting={WAITING}>{(run) => <UpdatePreview run={run} />}</Loaded>
      <p>
        <a href={linkTo("update-undo", { unit })}>Take the last update back instead…</a>
      </p>
      <Fault error={action.error} />
      <div class="actions">
        <CloseButton />
        <button type="button" class="primary" disabled={isPlanning} onClick={start}>Update</button>
      </div>
    </Dialog>
  );
}

function UpdatePreview({ run: { state, log, updates } }: { run: RunView }) {
  if (state === "running") return <Waiting>{WAITING}</Waiting>;
  return (
    <>
      {log.filter(({ level }) => level !== "info").map(({ level, text, hint }) => (
        <Notice key={text} tone={level === "error" ? "bad" : "warn"} title={text} hint={hint} />
      ))}
      {state === "succeeded" && updates.map((update) => <UpdateOutcome key={update.unit} update={update} />)}
    </>
  );
}
