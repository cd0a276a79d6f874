// Runs as a list, each a link to its log.
import type { RunSummary } from "../../api/schemas/runs.ts";
import { linkTo } from "../navigation.ts";
import { dateText, kindText, RUN_ORIGINS, RUN_STATES, secondsText, unitsText } from "../words.ts";
import { Badge, Empty, When } from "./basics.tsx";

/** `isBrief` is for a narrow column about one unit. */
export function RunList({ runs, isBrief }: { runs: RunSummary[]; isBrief?: boolean }) {
  if (runs.length === 0) {
    return (
      <Empty title="Nothing has run yet">
        Runs appear here, whether this page, the schedule or a terminal starts them.
      </Empty>
    );
  }
  return (
    <ul class={isBrief ? "runs brief" : "runs"}>
      {runs.map((run) => {
        const [label, tone] = RUN_STATES[run.state];
        return (
          <li key={run.id}>
            <a href={linkTo("run", { id: run.id })}>
              <span class="what">
                <strong>{kindText(run)}</strong> {!isBrief && <span class="muted">{unitsText(run.units)}</span>}
              </span>
              <span class="when muted">{isBrief ? <When time={run.started_at} /> : dateText(run.started_at)}</span>
              {!isBrief && <span class="origin muted">{run.origin && RUN_ORIGINS[run.origin]}</span>}
              {!isBrief && <span class="took muted">{secondsText(run.duration_seconds)}</span>}
              <Badge tone={tone}>{label}</Badge>
            </a>
          </li>
        );
      })}
    </ul>
  );
}
