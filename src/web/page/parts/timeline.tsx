// A unit's restore points, newest first, with what can be done with each.
import { useState } from "preact/hooks";
import { count, formatBytes } from "../../../quantities.ts";
import type { PointView } from "../../api/schemas/overview.ts";
import { startRun } from "../client.ts";
import { useAction, useRun } from "../hooks.ts";
import { linkTo } from "../navigation.ts";
import { dateText, secondsText } from "../words.ts";
import { Badge, Card, Empty, Fault, When } from "./basics.tsx";

const FIRST_SHOWN = 10;

interface Owner {
  host: string;
  unit: string;
  mayAct: boolean;
}

export function Timeline({ points, ...owner }: Owner & { points: PointView[] }) {
  const [showsAll, setShowsAll] = useState(false);
  const shown = points.toReversed().slice(0, showsAll ? undefined : FIRST_SHOWN);
  return (
    <Card title="Restore points" aside={<span class="muted">{count(points.length, "point")}</span>}>
      {points.length === 0
        ? <Empty title="There is no restore point yet">The first backup makes one.</Empty>
        : (
          <ol class="timeline">
            {shown.map((point) => (
              <Moment key={point.backup_id} point={point} isFirst={point === points[0]} {...owner} />
            ))}
          </ol>
        )}
      {shown.length < points.length && (
        <div class="pager">
          <button type="button" onClick={() => setShowsAll(true)}>Show all {points.length}</button>
        </div>
      )}
    </Card>
  );
}

function Moment({ point, isFirst, host, unit, mayAct }: Owner & { point: PointView; isFirst: boolean }) {
  const { backup_id: at, time, pinned, alarm, problems, consistency, stored_bytes, downtime_seconds } = point;
  const isWhole = problems.length === 0;
  const facts = [
    formatBytes(point.size_bytes),
    stored_bytes !== null && `${formatBytes(stored_bytes)} new`,
    downtime_seconds && `down ${secondsText(downtime_seconds)}`,
    ...point.notes,
    ...problems,
  ];
  return (
    <li class={alarm || !isWhole ? "bad" : pinned ? "info" : "good"}>
      <div>
        <div class="title">
          <strong title={at}>{dateText(time)}</strong>
          <span class="muted">
            <When time={time} />
          </span>
          {alarm ? <Badge tone="bad">Alarm</Badge> : pinned && <Badge tone="info">Pinned</Badge>}
          {!isWhole && <Badge tone="bad">Not whole</Badge>}
          {consistency && consistency !== "cold" && <Badge tone="warn">{consistency}</Badge>}
        </div>
        <p class="muted">{facts.filter(Boolean).join(" · ")}</p>
      </div>
      <div class="actions small" role="group" aria-label={dateText(time, true)}>
        {isWhole && <a class="button quiet" href={linkTo("files", { host, unit, at })}>Files</a>}
        {isWhole && !isFirst && <a class="button quiet" href={linkTo("changes", { host, unit, to: at })}>Changes</a>}
        {mayAct && !alarm && <PinButton unit={unit} point={point} />}
        {mayAct && isWhole && <a class="button" href={linkTo("restore", { unit, at })}>Restore</a>}
      </div>
    </li>
  );
}

function PinButton({ unit, point: { backup_id, pinned } }: { unit: string; point: PointView }) {
  const [id, setId] = useState<string>();
  const [action, run] = [useAction(), useRun(id).data];
  const isBusy = action.busy || id !== undefined && (run?.state ?? "running") === "running";
  const toggle = () =>
    isBusy || action.run(async () => setId(await startRun("/pins", { unit, backup_id, pinned: !pinned })));
  return (
    <>
      <button type="button" class="quiet" aria-disabled={isBusy} onClick={toggle}>{pinned ? "Unpin" : "Pin"}</button>
      {run && !isBusy && run.state !== "succeeded" && <a class="bad-text" href={linkTo("run", { id })}>That failed</a>}
      <Fault error={action.error} />
    </>
  );
}
