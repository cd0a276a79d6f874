// An alarm, with what can be done about it.
import { useState } from "preact/hooks";
import type { AlarmView, PointView } from "../../api/schemas/overview.ts";
import { useAction } from "../hooks.ts";
import { linkTo, startAndShow } from "../navigation.ts";
import { capitalized, dateText } from "../words.ts";
import { CloseButton, Dialog, Fault, Notice } from "./basics.tsx";

export function AlarmSummary({ alarm, ownHost }: { alarm: AlarmView; ownHost: string }) {
  const { host, unit, message, hint } = alarm;
  if (unit === null) return <Notice tone="bad" title={message} hint={hint} />;
  const title = `${unit}${host === ownHost ? "" : ` on ${host}`} changed in an unusual way`;
  const what = capitalized(message.slice(message.lastIndexOf(": ") + 2));
  return (
    <Notice tone="bad" title={title} hint={`${what}. Its restore points from before that are kept.`}>
      <a class="button" href={linkTo("unit", { host, unit })}>Look into it</a>
    </Notice>
  );
}

interface UnitAlarmProps {
  host: string;
  unit: string;
  point: PointView;
  before: PointView | undefined;
  mayAct: boolean;
}

export function UnitAlarm({ host, unit, point, before, mayAct }: UnitAlarmProps) {
  const [isAsking, setIsAsking] = useState(false);
  const action = useAction();
  const { backup_id } = point;
  const accept = () => action.run(() => startAndShow("/pins", { unit, backup_id, pinned: false }));
  return (
    <>
      <Notice
        tone="bad"
        title={`In the backup of ${dateText(point.time)}, ${point.alarm}`}
        hint="Ransomware looks like this, but so may an import. All earlier points are being kept."
      >
        {before && <a class="button" href={linkTo("changes", { host, unit, to: backup_id })}>See what changed</a>}
        {before && mayAct && (
          <a class="button" href={linkTo("restore", { unit, at: before.backup_id })}>Go back before it</a>
        )}
        {mayAct && <button type="button" onClick={() => setIsAsking(true)}>Accept…</button>}
      </Notice>
      {isAsking && (
        <Dialog title="Accept this change?" onClose={() => setIsAsking(false)}>
          <p>The alarm ends, and any other pin stays. The next backup may then delete points from before it.</p>
          <Fault error={action.error} />
          <div class="actions">
            <CloseButton />
            <button type="button" class="primary" onClick={accept}>It was meant</button>
          </div>
        </Dialog>
      )}
    </>
  );
}
