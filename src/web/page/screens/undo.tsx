// Takes a unit's last restore back.
import { useState } from "preact/hooks";
import { useMayOperate } from "../hooks.ts";
import type { ScreenQuery } from "../navigation.ts";
import { Heading, Loaded, Notice } from "../parts/basics.tsx";
import { crumbsTo } from "../parts/of-unit.tsx";
import { Choice, Confirmation, PlanCard, usePlannedRun } from "../parts/planned-run.tsx";
import { Facts } from "../parts/restore-plan.tsx";
import { RunPanel } from "../parts/run-panel.tsx";
import { dateText } from "../words.ts";

export function UndoScreen({ unit = "" }: ScreenQuery) {
  return (
    <>
      <Heading title={`Undo the restore of ${unit}`} crumbs={crumbsTo({ unit })} />
      {useMayOperate() ? <UndoForm unit={unit} /> : <Notice tone="info" title="This token may only read" />}
    </>
  );
}

function UndoForm({ unit }: { unit: string }) {
  const [stop_others, setStopOthers] = useState(false);
  const course = usePlannedRun("/undo-plans", "/undos", { unit }, { stop_others });
  if (course.running) return <Loaded answer={course.running}>{(run) => <RunPanel run={run} />}</Loaded>;
  const { units: [plan] = [], fingerprint = "" } = course.planning.data?.undo_plan ?? {};
  return (
    <>
      <PlanCard course={course}>
        {plan && (
          <>
            <Notice
              tone="warn"
              title={`${unit} goes back to how it was on ${dateText(plan.time, true)}`}
              hint="That was just before the restore. What it has written since is replaced."
            />
            <Facts
              sections={[
                ["Brings back", plan.sources],
                ["Takes back", [`The restore of ${plan.backup_id}`]],
                [
                  "Notes",
                  plan.may_need_repository ? ["It needs the repository for files that were written since."] : [],
                ],
              ]}
            />
          </>
        )}
      </PlanCard>
      {plan && (
        <Confirmation course={course} unit={unit} fingerprint={fingerprint} verb="Undo the restore">
          <Choice
            checked={stop_others}
            onChange={setStopOthers}
            label="Stop other units that use this data"
            note="Without this, the undo refuses if there are any"
          />
        </Confirmation>
      )}
    </>
  );
}
