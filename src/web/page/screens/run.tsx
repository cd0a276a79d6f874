// One run, live or past.
import { useRun } from "../hooks.ts";
import { linkTo, type ScreenQuery } from "../navigation.ts";
import { Badge, Heading, Loaded } from "../parts/basics.tsx";
import { RunPanel } from "../parts/run-panel.tsx";
import { dateText, kindText, RUN_ORIGINS, RUN_STATES, secondsText, unitsText } from "../words.ts";

export function RunScreen({ id = "none" }: ScreenQuery) {
  return (
    <Loaded answer={useRun(encodeURIComponent(id))} title="This run cannot be shown">
      {(run) => {
        const { units, origin, duration_seconds } = run;
        const [label, tone] = RUN_STATES[run.state];
        const facts = [
          dateText(run.started_at, true),
          origin && RUN_ORIGINS[origin],
          duration_seconds && secondsText(duration_seconds),
        ];
        return (
          <>
            <Heading
              title={kindText(run) + (units.length > 0 ? ` of ${unitsText(units)}` : "")}
              crumbs={[["Runs", linkTo("runs")]]}
              badge={<Badge tone={tone}>{label}</Badge>}
              note={facts.filter(Boolean).join(" · ")}
            />
            <RunPanel run={run} />
          </>
        );
      }}
    </Loaded>
  );
}
