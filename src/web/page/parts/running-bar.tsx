// Says on every screen that a run goes on, and tells the screens when one has ended.
import { useEffect, useRef } from "preact/hooks";
import type { RunListView } from "../../api/schemas/runs.ts";
import { happenings } from "../client.ts";
import { useAnswer } from "../hooks.ts";
import { linkTo } from "../navigation.ts";
import { kindText, unitsText } from "../words.ts";

export function RunningBar({ isHidden }: { isHidden: boolean }) {
  const { data } = useAnswer<RunListView>("/runs", { limit: 10 }, {
    every: (list) => list?.runs[0]?.state === "running" ? 1000 : 4000,
    after: "start",
  });
  const states = data?.runs.map(({ id, state }) => id + state).join();
  const seen = useRef(states);
  useEffect(() => {
    if (seen.current !== undefined && states !== undefined) happenings.dispatchEvent(new Event("change"));
    seen.current = states;
  }, [states]);
  const running = isHidden ? [] : data?.runs.filter(({ state }) => state === "running") ?? [];
  return (
    <>
      {running.map((run) => (
        <a key={run.id} class="running" href={linkTo("run", { id: run.id })}>
          <span class="spinner" />
          <strong>{kindText(run)} is running</strong>
          <span>{unitsText(run.units)}</span>
          <span class="watch">Watch</span>
        </a>
      ))}
    </>
  );
}
