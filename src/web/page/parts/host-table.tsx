// One host's units on the overview, trouble first.
import { useState } from "preact/hooks";
import { count, formatBytes, sum } from "../../../quantities.ts";
import type { OverviewView, RecentBackup, UnitStatusView } from "../../api/schemas/overview.ts";
import { linkTo } from "../navigation.ts";
import { capitalized, dateText, failuresOf, secondsText, type Tone } from "../words.ts";
import { Badge, Empty, Prose, When } from "./basics.tsx";

export type JudgedUnit = OverviewView["units"][number] & { label: string; tone: Tone };

const TROUBLE_FIRST: Tone[] = ["bad", "warn", "info", "good", "plain"];
const STRIP_LENGTH = 14;

export function HostTable(
  { host, units, isLocal, startsOpen }: { host: string; units: JudgedUnit[]; isLocal: boolean; startsOpen: boolean },
) {
  const [chosen, setChosen] = useState<boolean>();
  const isOpen = chosen ?? startsOpen;
  const troubled = units.filter(({ tone }) => tone === "bad").length;
  const size = formatBytes(sum(units.map(({ last_good }) => last_good?.size_bytes ?? 0)));
  const sorted = units.toSorted((one, other) => TROUBLE_FIRST.indexOf(one.tone) - TROUBLE_FIRST.indexOf(other.tone));
  return (
    <section class="card">
      <div class="card-head">
        <h2>
          <button type="button" class="disclosure" aria-expanded={isOpen} onClick={() => setChosen(!isOpen)}>
            {host}
          </button>
        </h2>
        <Badge tone="plain">{isLocal ? "This host" : "Read only"}</Badge>
        {troubled > 0 && !isOpen && <Badge tone="bad">{troubled} in trouble</Badge>}
        <span class="muted">{count(units.length, "unit")} · {size}</span>
      </div>
      {isOpen && units.length === 0 && (
        <Empty title="No stacks or containers here">Start one with Docker, and it appears on this page.</Empty>
      )}
      {isOpen && units.length > 0 && (
        <table class="units">
          <thead>
            <tr>
              <th>Unit</th>
              <th>Last good point</th>
              <th>Recent backups</th>
              <th class="number">Size</th>
              <th class="number">Downtime</th>
              <th class="number">Verified</th>
              <th class="number">Drilled</th>
            </tr>
          </thead>
          {sorted.map((unit) => <UnitRows key={unit.unit} unit={unit} isLocal={isLocal} />)}
        </table>
      )}
    </section>
  );
}

function UnitRows({ unit: status, isLocal }: { unit: JudgedUnit; isLocal: boolean }) {
  const { host, unit, last_good, tone, label } = status;
  const remarks = [
    ...failuresOf(status).map((text) => ({ text, look: "bad-text" })),
    ...status.warnings.map((text) => ({ text: capitalized(text), look: "warn-text" })),
    ...status.unprotected.map(({ what, reason }) => ({ text: `Not protected: ${what} (${reason})`, look: "muted" })),
  ];
  return (
    <tbody>
      <tr>
        <th scope="row">
          <span class="title">
            <a href={linkTo("unit", { host, unit })}>{unit}</a>
            <Badge tone={tone}>{label}</Badge>
          </span>
        </th>
        <td class="age">{last_good ? <When time={last_good.time} /> : <span class="muted">none</span>}</td>
        <td class="recent">
          <Strip recent={status.recent} />
        </td>
        <td class="number" data-label="Size">{last_good ? formatBytes(last_good.size_bytes) : "–"}</td>
        <td class="number" data-label="Downtime">{secondsText(last_good?.downtime_seconds)}</td>
        <td class="number" data-label="Verified">{isLocal ? <LastProof result={status.last_verify} /> : "–"}</td>
        <td class="number" data-label="Drilled">{isLocal ? <LastProof result={status.last_drill} /> : "–"}</td>
      </tr>
      {remarks.length > 0 && (
        <tr class="remarks">
          <td colSpan={7}>
            {remarks.slice(0, 3).map(({ text, look }) => (
              <p key={text} class={look}>
                <Prose text={text} />
              </p>
            ))}
            {remarks.length > 3 && <p class="muted">and {remarks.length - 3} more</p>}
          </td>
        </tr>
      )}
    </tbody>
  );
}

export function LastProof({ result }: { result: UnitStatusView["last_verify"] }) {
  if (!result) return <span class="muted">never</span>;
  return result.success ? <When time={result.time} /> : <span class="bad-text">failed</span>;
}

function Strip({ recent }: { recent: RecentBackup[] }) {
  const outcomes = [...Map.groupBy(recent, ({ outcome }) => outcome)].map(([name, { length }]) => `${length} ${name}`);
  return (
    <span class="strip" role="img" aria-label={outcomes.join(", ") || "none"}>
      {Array.from({ length: STRIP_LENGTH }, (_, place) => {
        const backup = recent[place - STRIP_LENGTH + recent.length];
        return (
          <i key={place} class={backup?.outcome} title={backup && `${dateText(backup.time)}: ${backup.outcome}`} />
        );
      })}
    </span>
  );
}
