// This host's runs, whoever started them.
import { useState } from "preact/hooks";
import type { RunListView } from "../../api/schemas/runs.ts";
import { LIVE, useAnswer } from "../hooks.ts";
import type { ScreenQuery } from "../navigation.ts";
import { Heading, Loaded, PAGE_LENGTH, Pager } from "../parts/basics.tsx";
import { crumbsTo } from "../parts/of-unit.tsx";
import { RunList } from "../parts/run-list.tsx";

export function RunsScreen({ unit }: ScreenQuery) {
  const [offset, setOffset] = useState(0);
  const answer = useAnswer<RunListView>("/runs", { unit, offset, limit: PAGE_LENGTH }, LIVE);
  return (
    <>
      <Heading
        title={unit ? `Runs of ${unit}` : "Runs"}
        crumbs={unit ? crumbsTo({ unit }) : []}
        note="Of this host: from this page, the schedule and the terminal"
      />
      <div class="card">
        <Loaded answer={answer}>
          {({ runs, total }) => (
            <>
              <RunList runs={runs} />
              <Pager offset={offset} total={total} onMove={setOffset} />
            </>
          )}
        </Loaded>
      </div>
    </>
  );
}
