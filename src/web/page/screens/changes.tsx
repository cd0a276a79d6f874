// What changed between two restore points of a unit.
import { useState } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import { formatBytes } from "../../../quantities.ts";
import type { ChangesView } from "../../api/schemas/files.ts";
import { useAnswer } from "../hooks.ts";
import { goTo, type ScreenQuery } from "../navigation.ts";
import { Badge, Card, Empty, Heading, Loaded, PAGE_LENGTH, Pager } from "../parts/basics.tsx";
import { crumbsTo, PointSelect, useUnit, WithPoints } from "../parts/of-unit.tsx";

const TONES = { added: "good", removed: "bad", modified: "warn", metadata: "plain" } as const;

export function ChangesScreen(parameters: ScreenQuery) {
  const { host, unit } = parameters;
  return (
    <>
      <Heading title={`What changed in ${unit}`} crumbs={crumbsTo(parameters)} />
      <WithPoints answer={useUnit(parameters)}>
        {({ points }, newest) => {
          const to = parameters.to ?? newest.backup_id;
          const whole = points.filter(({ problems }) => problems.length === 0).map(({ backup_id }) => backup_id);
          const pair = { host, unit, from: parameters.from ?? whole[whole.indexOf(to) - 1] ?? to, to };
          return (
            <>
              <div class="inline-form">
                <PointSelect
                  label="From"
                  points={points}
                  value={pair.from}
                  onPick={(from) => goTo("changes", { ...pair, from })}
                />
                <PointSelect label="To" points={points} value={to} onPick={(to) => goTo("changes", { ...pair, to })} />
              </div>
              <ChangeList key={pair.from + to} pair={pair} />
            </>
          );
        }}
      </WithPoints>
    </>
  );
}

function ChangeList({ pair }: { pair: ScreenQuery }) {
  const [offset, setOffset] = useState(0);
  const answer = useAnswer<ChangesView>("/changes", { ...pair, offset, limit: PAGE_LENGTH });
  const counts = Object.entries(answer.data?.counts ?? {}).filter(([, amount]) => amount > 0)
    .map(([change, amount]) => `${amount.toLocaleString("en")} ${change}`);
  return (
    <Card title="Changes" aside={<span class="muted">{counts.join(" · ")}</span>}>
      <Loaded answer={answer} waiting="Comparing the two points…">
        {({ changes, total }) =>
          total === 0 ? <Empty title="Nothing changed between these two points" /> : (
            <>
              <ul class="changes">
                {changes.map(({ path, change, type, size_before, size_after }) => {
                  const sizes = new Set([size_before, size_after].filter((size) => size !== null).map(formatBytes));
                  return (
                    <li key={type + path}>
                      <Badge tone={TONES[change]}>{change}</Badge>
                      <span class="path">{plainText(path)}{type === "directory" && "/"}</span>
                      <span class="muted">{type === "file" ? [...sizes].join(" → ") : type}</span>
                    </li>
                  );
                })}
              </ul>
              <Pager offset={offset} total={total} onMove={setOffset} />
            </>
          )}
      </Loaded>
    </Card>
  );
}
