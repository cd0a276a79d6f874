// What the screens about one unit share: its answer, the way back to it, and the choice of a point.
import type { ComponentChildren } from "preact";
import { formatBytes } from "../../../quantities.ts";
import type { PointView, UnitView } from "../../api/schemas/overview.ts";
import { type Fetched, LIVE, useAnswer } from "../hooks.ts";
import { linkTo, type ScreenQuery } from "../navigation.ts";
import { dateText } from "../words.ts";
import { type Crumb, Empty, Loaded } from "./basics.tsx";

export function useUnit({ host, unit = "" }: ScreenQuery): Fetched<UnitView> {
  return useAnswer<UnitView>("/unit", { host, unit }, LIVE);
}

export function crumbsTo({ host, unit = "" }: ScreenQuery): Crumb[] {
  return [["Overview", linkTo("")], [unit, linkTo("unit", { host, unit })]];
}

/** Gives its children the newest whole point too, and says so if there is none. */
export function WithPoints(
  { answer, children }: {
    answer: Fetched<UnitView>;
    children: (view: UnitView, newest: PointView) => ComponentChildren;
  },
) {
  return (
    <Loaded answer={answer}>
      {(view) => {
        const newest = view.points.findLast(({ problems }) => problems.length === 0);
        if (newest) return children(view, newest);
        return (
          <div class="card">
            <Empty
              title={view.source === "history"
                ? "The restore points cannot be listed"
                : "There is no whole restore point"}
            >
              {view.problems[0] ?? "Back the unit up first."}
            </Empty>
          </div>
        );
      }}
    </Loaded>
  );
}

export function PointSelect(
  { label, points, value, onPick }: { label: string; points: PointView[]; value: string; onPick(id: string): void },
) {
  return (
    <label class="field">
      <span>{label}</span>
      <select value={value} onChange={(event) => onPick(event.currentTarget.value)}>
        {points.toReversed().map(({ backup_id, time, size_bytes, alarm, problems }) => (
          <option key={backup_id} value={backup_id} disabled={problems.length > 0}>
            {[dateText(time, true), formatBytes(size_bytes), alarm && "alarm", problems[0]].filter(Boolean).join(" · ")}
          </option>
        ))}
      </select>
    </label>
  );
}
