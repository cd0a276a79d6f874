// The plan and the confirmation of a restore, whether it is of a chosen point or takes an update back.
import { useState } from "preact/hooks";
import { Choice, Confirmation, PlanCard, type PlannedRun } from "./planned-run.tsx";
import { PlanDetails } from "./restore-plan.tsx";

export function RestoreConfirmation({ course, unit, verb }: { course: PlannedRun; unit: string; verb: string }) {
  const [acceptsWrites, setAcceptsWrites] = useState(false);
  const { units: [plan] = [], fingerprint = "" } = course.planning.data?.restore_plan ?? {};
  const [steps = ""] = fingerprint.split(".");
  const keepsWriting = course.outdated?.startsWith(steps);
  return (
    <div class="stack">
      <PlanCard course={course}>{plan && <PlanDetails plan={plan} />}</PlanCard>
      {plan?.obstacles.length === 0 && (
        <Confirmation {...{ course, unit, verb }} fingerprint={keepsWriting && acceptsWrites ? steps : fingerprint}>
          {keepsWriting && (
            <Choice
              checked={acceptsWrites}
              onChange={setAcceptsWrites}
              label="Go ahead even if it has written more files by then"
              note="For a unit that never rests. Any other change still stops the restore."
            />
          )}
        </Confirmation>
      )}
    </div>
  );
}

/** Shows only where the plan asks for it. */
export function StopOthersChoice(
  { course, checked, onChange }: { course: PlannedRun; checked: boolean; onChange(checked: boolean): void },
) {
  const hints = course.planning.data?.restore_plan?.units[0]?.obstacle_hints ?? [];
  if (!checked && !hints.some((hint) => hint.includes("--stop-others"))) return null;
  return (
    <Choice
      {...{ checked, onChange }}
      label="Stop other units that use this data"
      note="They start again afterwards, on the restored data"
    />
  );
}
