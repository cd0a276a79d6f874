// A unit's restore points, newest first, with what can be done with each.
import { useState } from "preact/hooks";
import { count, formatBytes } from "../../../quantities.ts";
import type { PointView } from "../../api/schemas/overview.ts";
import { startRun } from "../client.ts";
import { useAction, useRun } from "../hooks.ts";
import { linkTo } from "../navigation.ts";
import { capitalized, dateText, secondsText } from "../words.ts";
import { Badge, Card, CloseButton, Dialog, Empty, Fault, Notice, When } from "./basics.tsx";

const FIRST_SHOWN = 10;

interface Owner {
  host: string;
  unit: string;
  mayAct: boolean;
}

export function Timeline({ points, areKnown, ...owner }: Owner & { points: PointView[]; areKnown: boolean }) {
  const [showsAll, setShowsAll] = useState(false);
  if (!areKnown) {
    return (
      <Card title="Restore points">
        <Empty title="The restore points cannot be listed">They show again when the repository can be read.</Empty>
      </Card>
    );
  }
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
      <div class="actions small slots" role="group" aria-label={dateText(time, true)}>
        {isWhole ? <a class="button quiet" href={linkTo("files", { host, unit, at })}>Files</a> : <span />}
        {isWhole && !isFirst
          ? <a class="button quiet" href={linkTo("changes", { host, unit, to: at })}>Changes</a>
          : <span />}
        {mayAct && (alarm ? <span /> : <PinButton unit={unit} point={point} />)}
        {mayAct && (isWhole ? <a class="button" href={linkTo("restore", { unit, at })}>Restore</a> : <span />)}
      </div>
    </li>
  );
}

/** Unpinning asks first: the point may be the last that holds a source. */
function PinButton({ unit, point: { backup_id, pinned, notes } }: { unit: string; point: PointView }) {
  const [id, setId] = useState<string>();
  const [isAsking, setIsAsking] = useState(false);
  const [action, run] = [useAction(), useRun(id).data];
  const isBusy = action.busy || id !== undefined && (run?.state ?? "running") === "running";
  const toggle = (): void => {
    setIsAsking(false);
    action.run(async () => setId(await startRun("/pins", { unit, backup_id, pinned: !pinned })));
  };
  if (run && !isBusy && run.state !== "succeeded") {
    return <a class="button quiet" href={linkTo("run", { id })}>Failed</a>;
  }
  return (
    <>
      <button
        type="button"
        class="quiet"
        aria-disabled={isBusy}
        onClick={() => isBusy || (pinned ? setIsAsking(true) : toggle())}
      >
        {pinned ? "Unpin" : "Pin"}
      </button>
      <Fault error={action.error} />
      {isAsking && (
        <Dialog title="Unpin this point?" onClose={() => setIsAsking(false)}>
          <p>The next backup may then delete it.</p>
          {notes.map((note) => <Notice key={note} tone="warn" title={capitalized(note)} />)}
          <div class="actions">
            <CloseButton />
            <button type="button" class="primary" onClick={toggle}>Unpin it</button>
          </div>
        </Dialog>
      )}
    </>
  );
}
