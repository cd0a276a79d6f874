// One figure of a unit's restore points, as a bar for each.
import { useState } from "preact/hooks";
import type { PointView } from "../../api/schemas/overview.ts";
import { dateText } from "../words.ts";

const MOST_BARS = 40;
const LEAST_PLACES = 14;

interface PlotProps {
  title: string;
  points: PointView[];
  valueOf(point: PointView): number | null;
  format(value: number): string;
}

/** The list of points has the same figures, for those who cannot point at a bar. */
export function Plot({ title, points, valueOf, format }: PlotProps) {
  const [pointedAt, setPointedAt] = useState<PointView>();
  const shown = points.slice(-MOST_BARS);
  const highest = Math.max(...shown.map((point) => valueOf(point) ?? 0));
  const places = Math.max(LEAST_PLACES, shown.length);
  const current = pointedAt ?? shown.at(-1);
  const value = current && valueOf(current);
  return (
    <section class="card plot">
      <h2>{title}</h2>
      <p class="figure">{typeof value === "number" ? format(value) : "–"}</p>
      <p class="muted">{pointedAt ? dateText(pointedAt.time) : `Newest point; the highest is ${format(highest)}`}</p>
      <svg
        viewBox={`0 0 ${places} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title} of the last ${shown.length} restore points, at most ${format(highest)}`}
        onPointerLeave={() => setPointedAt(undefined)}
      >
        {shown.map((point, index) => {
          const x = places - shown.length + index;
          const height = Math.max(2, 100 * (valueOf(point) ?? 0) / (highest || 1));
          const look = point.alarm ? "bar alarm" : point === current ? "bar current" : "bar";
          return (
            <g key={point.backup_id} onPointerEnter={() => setPointedAt(point)}>
              <rect class="reach" x={x} width={1} height={100} />
              <rect class={look} x={x + 0.14} width={0.72} y={100 - height} height={height} />
            </g>
          );
        })}
      </svg>
    </section>
  );
}
