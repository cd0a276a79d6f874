// Takes a unit's last update back, which is a restore of the point from before it.
import { useState } from "preact/hooks";
import { useMayOperate } from "../hooks.ts";
import type { ScreenQuery } from "../navigation.ts";
import { Heading, Loaded, Notice } from "../parts/basics.tsx";
import { crumbsTo } from "../parts/of-unit.tsx";
import { usePlannedRun } from "../parts/planned-run.tsx";
import { RestoreConfirmation, StopOthersChoice } from "../parts/restore-confirmation.tsx";
import { RunPanel } from "../parts/run-panel.tsx";

export function UpdateUndoScreen({ unit = "" }: ScreenQuery) {
  return (
    <>
      <Heading
        title={`Take back the update of ${unit}`}
        crumbs={crumbsTo({ unit })}
        note="It goes back to the images and the data that it had before its last update."
      />
      {useMayOperate() ? <UpdateUndoForm unit={unit} /> : <Notice tone="info" title="This token may only read" />}
    </>
  );
}

function UpdateUndoForm({ unit }: { unit: string }) {
  const [stop_others, setStopOthers] = useState(false);
  const course = usePlannedRun("/update-undo-plans", "/update-undos", { unit, stop_others });
  if (course.running) return <Loaded answer={course.running}>{(run) => <RunPanel run={run} />}</Loaded>;
  return (
    <>
      <StopOthersChoice course={course} checked={stop_others} onChange={setStopOthers} />
      <RestoreConfirmation course={course} unit={unit} verb="Take it back" />
    </>
  );
}
