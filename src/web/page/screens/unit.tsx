// One unit: how it stands, its figures and restore points, and what it is made of.
import { useState } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import { formatBytes, formatDuration } from "../../../quantities.ts";
import type { UnitView } from "../../api/schemas/overview.ts";
import type { RunListView } from "../../api/schemas/runs.ts";
import { LIVE, useAction, useAnswer, useMayOperate } from "../hooks.ts";
import { linkTo, type ScreenQuery, startAndShow } from "../navigation.ts";
import { UnitAlarm } from "../parts/alarm.tsx";
import { Badge, Card, Empty, Fault, Heading, Loaded, Notice } from "../parts/basics.tsx";
import { Icon } from "../parts/icon.tsx";
import { useUnit } from "../parts/of-unit.tsx";
import { Plot } from "../parts/plot.tsx";
import { RunList } from "../parts/run-list.tsx";
import { Timeline } from "../parts/timeline.tsx";
import { UpdateDialog } from "../parts/update-dialog.tsx";
import { capitalized, dateText, distanceText, failuresOf, verdictOn } from "../words.ts";

export function UnitScreen(parameters: ScreenQuery) {
  return (
    <Loaded answer={useUnit(parameters)} title="This unit cannot be shown">{(view) => <UnitPage view={view} />}</Loaded>
  );
}

function UnitPage({ view }: { view: UnitView }) {
  const { status, local, points, undo } = view;
  const { host, unit } = status;
  const mayAct = useMayOperate() && local;
  const wholeBefore = (place: number) => points.slice(0, place).findLast(({ problems }) => problems.length === 0);
  return (
    <>
      <UnitHeading view={view} mayAct={mayAct} />
      {[...view.problems, ...failuresOf(status)].map((text) => <Notice key={text} tone="bad" title={text} />)}
      {points.map((point, place) =>
        point.alarm && (
          <UnitAlarm key={point.backup_id} {...{ host, unit, point, mayAct }} before={wholeBefore(place)} />
        )
      )}
      {view.source === "history" &&
        view.alarms.map(({ message }) => (
          <Notice key={message} tone="bad" title={message} hint="Its earlier points are kept." />
        ))}
      {status.warnings.map((text) => <Notice key={text} tone="warn" title={capitalized(text)} />)}
      {undo && (
        <Notice
          tone="info"
          title={`It was restored ${distanceText(undo.time)}`}
          hint="What that replaced is still kept."
        >
          {mayAct && <a class="button" href={linkTo("undo", { unit })}>Undo…</a>}
        </Notice>
      )}
      {points.length > 0 && (
        <div class="tiles">
          <Plot title="Size" points={points} valueOf={(point) => point.size_bytes} format={formatBytes} />
          <Plot title="Newly stored" points={points} valueOf={(point) => point.stored_bytes} format={formatBytes} />
          <Plot
            title="Downtime"
            points={points}
            valueOf={(point) => point.downtime_seconds}
            format={(s) => formatDuration(s * 1000)}
          />
        </div>
      )}
      <div class="columns">
        <Timeline {...{ host, unit, points, mayAct }} areKnown={view.source === "repository"} />
        <div class="stack">
          <Sources view={view} />
          {local && <UnitRuns unit={unit} />}
        </div>
      </div>
    </>
  );
}

function UnitHeading({ view, mayAct }: { view: UnitView; mayAct: boolean }) {
  const { status, local, next_run, points } = view;
  const { host, unit, last_good, state } = status;
  const [label, tone] = verdictOn(status, view.alarms.length > 0, view.source);
  const [action, [isUpdating, setIsUpdating]] = [useAction(), useState(false)];
  const start = (path: string) => () => action.run(() => startAndShow(path, { units: [unit] }));
  const [isHere, hasPoints] = [state !== "gone" && state !== "moved", points.length > 0];
  const note = [
    local ? `On ${host}` : `On ${host}, and read only from here`,
    last_good && `last good point ${distanceText(last_good.time)}`,
    next_run && `next backup ${dateText(next_run)}`,
  ].filter(Boolean).join(" · ");
  return (
    <>
      <Heading title={unit} crumbs={[["Overview", linkTo("")]]} badge={<Badge tone={tone}>{label}</Badge>} note={note}>
        {hasPoints && <a class="button" href={linkTo("files", { host, unit })}>Files</a>}
        {mayAct && hasPoints && <button type="button" onClick={start("/verifications")}>Verify</button>}
        {mayAct && hasPoints && <button type="button" onClick={start("/drills")}>Drill</button>}
        {mayAct && isHere && <button type="button" onClick={() => setIsUpdating(true)}>Update…</button>}
        {mayAct && hasPoints && (
          <a class="button" href={linkTo("restore", { unit })}>
            <Icon name="restore" />Restore…
          </a>
        )}
        {mayAct && isHere && (
          <button type="button" class="primary" onClick={start("/backups")}>
            <Icon name="save" />Back up
          </button>
        )}
      </Heading>
      <Fault error={action.error} />
      {isUpdating && <UpdateDialog unit={unit} onClose={() => setIsUpdating(false)} />}
    </>
  );
}

function Sources({ view: { sources, containers, points, status } }: { view: UnitView }) {
  const saved = sources.length > 0 ? [] : points.at(-1)?.sources ?? [];
  return (
    <>
      <Card title="Sources">
        {sources.length + saved.length + status.unprotected.length === 0 && (
          <Empty title="It has no volume or bind mount" />
        )}
        <ul class="rows">
          {sources.map(({ kind, name, role, role_reason }) => (
            <li key={name}>
              <strong>{plainText(name)}</strong>
              <Badge tone={role === "own" ? "plain" : "info"}>{role}</Badge>
              <p class="muted">{kind === "bind" ? "Bind mount" : "Volume"}: {plainText(role_reason)}</p>
            </li>
          ))}
          {saved.map((name) => (
            <li key={name}>
              <strong>{plainText(name)}</strong>
            </li>
          ))}
          {status.unprotected.map(({ what, reason }) => (
            <li key={`left out ${what}`}>
              <strong>{plainText(what)}</strong>
              <Badge tone="warn">not protected</Badge>
              <p class="muted">{capitalized(plainText(reason))}</p>
            </li>
          ))}
        </ul>
      </Card>
      {containers.length > 0 && (
        <Card title="Containers">
          <ul class="rows">
            {containers.map(({ name, state, image }) => (
              <li key={name}>
                <strong>{name}</strong>
                <Badge tone={state === "running" ? "good" : "plain"}>{state}</Badge>
                <p class="muted">{plainText(image)}</p>
              </li>
            ))}
          </ul>
        </Card>
      )}
    </>
  );
}

function UnitRuns({ unit }: { unit: string }) {
  const answer = useAnswer<RunListView>("/runs", { unit, limit: 5 }, LIVE);
  return (
    <Card title="Last runs" aside={<a href={linkTo("runs", { unit })}>See all</a>}>
      <Loaded answer={answer}>{({ runs }) => <RunList runs={runs} isBrief />}</Loaded>
    </Card>
  );
}
