// Is everything safe? Every host and unit in the repository, trouble first.
import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { count } from "../../../quantities.ts";
import type { OverviewView, ReplicasView } from "../../api/schemas/overview.ts";
import { type Fetched, LIVE, useAction, useAnswer, useMayOperate } from "../hooks.ts";
import { linkTo, startAndShow } from "../navigation.ts";
import { AlarmSummary } from "../parts/alarm.tsx";
import { Empty, Fault, Heading, Loaded, Notice, Prose, When } from "../parts/basics.tsx";
import { HostTable, type JudgedUnit } from "../parts/host-table.tsx";
import { Icon } from "../parts/icon.tsx";
import { capitalized, dateText, lacksData, skipsData, type Tone, unitsText, verdictOn } from "../words.ts";

const MANY_UNITS = 15;
const HOSTS_OPEN = 4;

export function OverviewScreen() {
  const answer = useAnswer<OverviewView>("/overview", {}, LIVE);
  return (
    <Loaded answer={answer} title="The backups cannot be checked" waiting="Reading the repository…">
      {(view) => <Overview view={view} />}
    </Loaded>
  );
}

function Overview({ view }: { view: OverviewView }) {
  const [action, mayOperate] = [useAction(), useMayOperate()];
  const { host, alarms, problems, last_run } = view;
  const units = view.units.map((unit): JudgedUnit => {
    const [label, tone] = verdictOn(
      unit,
      alarms.some((alarm) => alarm.host === unit.host && alarm.unit === unit.unit),
      view.source,
    );
    return { ...unit, label, tone };
  });
  const replicas = useAnswer<ReplicasView>("/replicas", {}, { every: () => 300_000, after: "change" });
  const [title, tone] = headline(view, units, replicas);
  const hosts = new Set([host, ...units.map((unit) => unit.host)]).size;
  const start = (path: string) => () => action.run(() => startAndShow(path));
  const fromHistory = view.source === "history" ? "What you see is what this host's own history remembers." : undefined;
  return (
    <>
      <div class={`verdict ${tone}`}>
        <Icon name={tone} />
        <Heading title={title} note={`${count(units.length, "unit")} on ${count(hosts, "host")}`}>
          {mayOperate && <button type="button" onClick={start("/verifications")}>Verify</button>}
          {mayOperate && (
            <button type="button" class="primary" onClick={start("/backups")}>
              <Icon name="save" />Back up all
            </button>
          )}
        </Heading>
      </div>
      <Fault error={action.error} />
      {problems.map((problem) => <Notice key={problem} tone="bad" title={problem} hint={fromHistory} />)}
      {alarms.map((alarm) => <AlarmSummary key={alarm.host + alarm.message} alarm={alarm} ownHost={host} />)}
      {last_run && last_run.errors.length > 0 && (
        <Notice tone="bad" title="The last backup failed" hint={last_run.errors.join(". ")}>
          <a class="button" href={linkTo("runs")}>See the runs</a>
        </Notice>
      )}
      {view.replaced.flatMap(({ unit, in_no_point }) =>
        in_no_point.map((path) => (
          <Notice
            key={path}
            tone="warn"
            title={`Files that a restore of ${unit} replaced are in no restore point`}
            hint={`They stay in ${path} until you remove it.`}
          />
        ))
      )}
      <Tiles view={view} replicas={replicas} />
      <Hosts ownHost={host} units={units} />
    </>
  );
}

function headline(view: OverviewView, units: JudgedUnit[], replicas: Fetched<ReplicasView>): [string, Tone] {
  const { alarms, problems, last_run } = view;
  const troubled = units.filter(({ tone }) => tone === "bad").length;
  if (problems.length > 0) return ["Not everything could be checked", "bad"];
  if (troubled > 0) return [`${count(troubled, "unit needs", "units need")} attention`, "bad"];
  if (alarms.length > 0) return ["The repository is running out of room", "bad"];
  if (last_run?.success === false && last_run.errors.length > 0) return ["The last backup did not end well", "warn"];
  if (units.some(lacksData)) return ["Some data is in no restore point", "warn"];
  const copies = replicas.data?.replicas ?? [];
  const isAnySaved = units.some(({ last_good }) => last_good);
  if (isAnySaved && (replicas.error || copies.some(({ error }) => error))) {
    return ["Backed up, but a replica cannot be read", "warn"];
  }
  if (copies.some(({ behind }) => behind.length > 0)) return ["Backed up, but a replica is behind", "warn"];
  if (units.some(({ tone }) => tone === "warn")) return ["Backed up, with warnings", "warn"];
  if (!units.some(({ tone }) => tone === "good")) return ["Nothing is backed up yet", "plain"];
  const isUnscheduled = ({ host, unit, state }: JudgedUnit): boolean =>
    host === view.host && state === "ok" && !(view.own_schedules.find((own) => own.unit === unit) ?? view).next_run;
  if (units.some(isUnscheduled)) return ["Backed up, but no next backup is scheduled", "warn"];
  if (!replicas.data) return ["Backed up; asking the replicas…", "plain"];
  return [units.some(skipsData) ? "All but the skipped are backed up" : "Everything is backed up", "good"];
}

function Tiles({ view, replicas }: { view: OverviewView; replicas: Fetched<ReplicasView> }) {
  const { next_run, recovery_bundle: bundle } = view;
  return (
    <div class="tiles">
      {next_run
        ? <Tile title="Next backup" tone="good" value={<When time={next_run} />} note={dateText(next_run)} />
        : <Tile title="Next backup" tone="warn" value="Not scheduled" note={`Run "kopi-docka write-units".`} />}
      {!bundle
        ? <Tile title="Recovery bundle" tone="warn" value="None" note={`Run "kopi-docka disaster-recovery".`} />
        : bundle.problems.length > 0
        ? (
          <Tile
            title="Recovery bundle"
            tone="warn"
            value="Out of date"
            note={capitalized(bundle.problems.join("; "))}
          />
        )
        : (
          <Tile
            title="Recovery bundle"
            tone="good"
            value="Up to date"
            note={`Written ${dateText(bundle.created_at)}`}
          />
        )}
      <ReplicaTiles answer={replicas} />
    </div>
  );
}

function ReplicaTiles({ answer: { data, error } }: { answer: Fetched<ReplicasView> }) {
  if (error) return <Tile title="Replicas" tone="bad" value="Unknown" note={error.message} />;
  if (!data) return <Tile title="Replicas" tone="plain" value="Asking…" note="" />;
  if (data.replicas.length === 0) {
    return <Tile title="Replicas" tone="plain" value="None" note="The repository is the only copy." />;
  }
  return (
    <>
      {data.replicas.map(({ name, behind, newest, error }) => {
        const [tone, value, note]: [Tone, string, string] = error
          ? ["bad", "Unknown", error]
          : behind.length > 0
          ? ["warn", "Behind", `It lacks the newest point of ${unitsText(behind)}.`]
          : ["good", "Up to date", newest ? `Newest point: ${dateText(newest)}` : "There is nothing to copy yet."];
        return <Tile key={name} title={`Replica ${name}`} tone={tone} value={value} note={note} />;
      })}
    </>
  );
}

function Tile({ title, tone, value, note }: { title: string; tone: Tone; value: ComponentChildren; note: string }) {
  return (
    <section class={`card tile ${tone}`}>
      <h2>{title}</h2>
      <p class="figure">
        <Icon name={tone} />
        {value}
      </p>
      <p class="muted">
        <Prose text={note} />
      </p>
    </section>
  );
}

function Hosts({ ownHost, units }: { ownHost: string; units: JudgedUnit[] }) {
  const [search, setSearch] = useState("");
  const wanted = search.trim().toLowerCase();
  const byHost = Map.groupBy(
    units.filter(({ host, unit }) => `${host} ${unit}`.toLowerCase().includes(wanted)),
    ({ host }) => host,
  );
  if (!wanted && !byHost.has(ownHost)) byHost.set(ownHost, []);
  const rank = ([host, own]: [string, JudgedUnit[]]): number =>
    2 * Number(own.some(({ tone }) => tone === "bad")) + Number(host === ownHost);
  return (
    <>
      {units.length > MANY_UNITS && (
        <input
          type="search"
          aria-label="Find a unit or host"
          placeholder="Find a unit or host"
          onInput={(event) => setSearch(event.currentTarget.value)}
        />
      )}
      {byHost.size === 0 && <Empty title="No unit or host has that name" />}
      {[...byHost].sort((one, other) => rank(other) - rank(one)).map(([host, own], place) => (
        <HostTable
          key={host}
          host={host}
          units={own}
          isLocal={host === ownHost}
          startsOpen={host === ownHost || place < HOSTS_OPEN}
        />
      ))}
    </>
  );
}
