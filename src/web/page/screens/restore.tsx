// Restores a unit: pick a point and sources, read the plan, confirm, and watch.
import { useState } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import type { PointView } from "../../api/schemas/overview.ts";
import { useMayOperate } from "../hooks.ts";
import type { ScreenQuery } from "../navigation.ts";
import { Card, Heading, Loaded, Notice } from "../parts/basics.tsx";
import { crumbsTo, PointSelect, useUnit, WithPoints } from "../parts/of-unit.tsx";
import { Choice, usePlannedRun } from "../parts/planned-run.tsx";
import { RestoreConfirmation, StopOthersChoice } from "../parts/restore-confirmation.tsx";
import { RunPanel } from "../parts/run-panel.tsx";
import { capitalized } from "../words.ts";

export function RestoreScreen({ unit = "", at }: ScreenQuery) {
  const [answer, mayOperate] = [useUnit({ unit }), useMayOperate()];
  return (
    <>
      <Heading title={`Restore ${unit}`} crumbs={crumbsTo({ unit })} />
      {!mayOperate ? <Notice tone="info" title="This token may only read" /> : (
        <WithPoints answer={answer}>
          {({ points }, newest) => (
            <RestoreForm
              key={at}
              unit={unit}
              points={points}
              first={at ?? (lastBeforeAlarm(points) ?? newest).backup_id}
            />
          )}
        </WithPoints>
      )}
    </>
  );
}

/** While an alarm stands, the newest point is the one that is least to be trusted. */
function lastBeforeAlarm(points: PointView[]): PointView | undefined {
  const alarm = points.findIndex(({ alarm }) => alarm);
  return points.slice(0, Math.max(0, alarm)).findLast(({ problems }) => problems.length === 0);
}

function RestoreForm({ unit, points, first }: { unit: string; points: PointView[]; first: string }) {
  const [{ backup_id, sources }, setWish] = useState({ backup_id: first, sources: [] as string[] });
  const [stop_others, setStopOthers] = useState(false);
  const course = usePlannedRun("/restore-plans", "/restores", { unit, backup_id, sources, stop_others });
  if (course.running) return <Loaded answer={course.running}>{(run) => <RunPanel run={run} />}</Loaded>;

  const point = points.find((each) => each.backup_id === backup_id);
  const alarm = point && points.slice(0, points.indexOf(point) + 1).find(({ alarm }) => alarm)?.alarm;
  const saved = point?.sources ?? [];
  const pick = (sources: string[]): void => setWish({ backup_id, sources });
  return (
    <div class="columns narrow-first">
      <Card title="What to bring back">
        <div class="card-body">
          <PointSelect
            label="Restore point"
            points={points}
            value={backup_id}
            onPick={(id) => setWish({ backup_id: id, sources: [] })}
          />
          {alarm && (
            <Notice tone="bad" title="This point is not from before the alarm" hint={`${capitalized(alarm)}.`} />
          )}
          {point && point === lastBeforeAlarm(points) && (
            <Notice
              tone="warn"
              title="This is the last point from before the alarm, not the newest"
              hint="What the unit has written since then is replaced. If the change was meant, choose a later point."
            />
          )}
          <fieldset>
            <legend>How much</legend>
            <Choice
              type="radio"
              checked={sources.length === 0}
              onChange={() => pick([])}
              label="The whole unit"
              note="Its data, containers and project files"
            />
            {saved.length > 0 && (
              <Choice
                type="radio"
                checked={sources.length > 0}
                onChange={() => pick(saved.slice(0, 1))}
                label="Only some sources"
                note="The containers stay as they are"
              />
            )}
            <div class="indented">
              {sources.length > 0 && saved.map((name) => (
                <Choice
                  key={name}
                  label={plainText(name)}
                  checked={sources.includes(name)}
                  // With none ticked, the request would mean the whole unit.
                  isFixed={sources.length === 1 && sources.includes(name)}
                  onChange={(isTicked) =>
                    pick(saved.filter((each) => each === name ? isTicked : sources.includes(each)))}
                />
              ))}
            </div>
          </fieldset>
          <StopOthersChoice course={course} checked={stop_others} onChange={setStopOthers} />
        </div>
      </Card>
      <RestoreConfirmation course={course} unit={unit} verb="Restore" />
    </div>
  );
}
