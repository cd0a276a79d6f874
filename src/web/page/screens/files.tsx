// Browses a restore point, shows a file's versions, and downloads a file or a directory.
import { useEffect, useState } from "preact/hooks";
import { plainText } from "../../../host/plain-text.ts";
import { count, formatBytes } from "../../../quantities.ts";
import type { DirectoryView, EntryView, VersionsView } from "../../api/schemas/files.ts";
import type { PointView } from "../../api/schemas/overview.ts";
import { downloadLink } from "../client.ts";
import { useAnswer, useMayOperate } from "../hooks.ts";
import { goTo, linkTo, type ScreenQuery } from "../navigation.ts";
import { Badge, Card, Empty, Heading, Loaded, Notice, PAGE_LENGTH, Pager } from "../parts/basics.tsx";
import { Icon } from "../parts/icon.tsx";
import { crumbsTo, PointSelect, useUnit, WithPoints } from "../parts/of-unit.tsx";
import { dateText } from "../words.ts";

const TYPING_MS = 250;

/** A place in a point. Without a source, the point itself. */
type Spot = { host?: string; unit?: string; at: string; source?: string; path?: string };

export function FilesScreen(parameters: ScreenQuery) {
  const { host, unit, source, path } = parameters;
  return (
    <>
      <Heading title={`Files of ${unit}`} crumbs={crumbsTo(parameters)} />
      <WithPoints answer={useUnit(parameters)}>
        {({ points }, newest) => {
          const spot = { host, unit, at: parameters.at ?? newest.backup_id, source, path };
          return (
            <>
              <div class="inline-form">
                <PointSelect
                  label="Restore point"
                  points={points}
                  value={spot.at}
                  onPick={(at) => goTo("files", { ...spot, at })}
                />
              </div>
              <Browser key={JSON.stringify(spot)} spot={spot} points={points} />
            </>
          );
        }}
      </WithPoints>
    </>
  );
}

function queryOf({ at, ...rest }: Spot) {
  return { ...rest, backup_id: at };
}

function Browser({ spot, points }: { spot: Spot; points: PointView[] }) {
  const [typed, setTyped] = useState("");
  const [{ search, offset }, setPage] = useState({ search: "", offset: 0 });
  useEffect(() => {
    if (typed === search) return;
    const timer = setTimeout(() => setPage({ search: typed, offset: 0 }), TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  const answer = useAnswer<DirectoryView>("/files", { ...queryOf(spot), search, offset, limit: PAGE_LENGTH });
  const entry = answer.data?.entry;
  const isFile = entry && entry.type !== "directory";
  return (
    <>
      <section class="card">
        <div class="card-head">
          <Trail spot={spot} />
          <div class="actions">
            {(typed || (answer.data?.total ?? 0) > 10 || offset > 0 || search) && (
              <input
                type="search"
                aria-label="Find in this directory"
                placeholder="Find in this directory"
                maxLength={255}
                onInput={(event) => setTyped(event.currentTarget.value)}
              />
            )}
            {entry && <Download spot={spot} entry={entry} isMain />}
          </div>
        </div>
        <Loaded answer={answer} waiting="Reading the restore point…">
          {({ entries, total }) =>
            isFile
              ? <p class="card-body muted">{describeEntry(entry)}</p>
              : entries.length === 0
              ? <Empty title={search ? "No name here has that in it" : "There is nothing in here"} />
              : (
                <>
                  <ul class="files">
                    {entries.map((each) => <FileRow key={each.source + each.path} spot={spot} entry={each} />)}
                  </ul>
                  <Pager offset={offset} total={total} onMove={(offset) => setPage({ search, offset })} />
                </>
              )}
        </Loaded>
      </section>
      {entry?.type === "file" && <Versions spot={spot} entry={entry} points={points} />}
    </>
  );
}

function describeEntry({ type, size_bytes, modified }: Pick<EntryView, "type" | "size_bytes" | "modified">): string {
  return [type === "file" ? formatBytes(size_bytes) : `A ${type}`, modified && `modified ${dateText(modified, true)}`]
    .filter(Boolean).join(" · ");
}

function Trail({ spot }: { spot: Spot }) {
  const { source, path = "" } = spot;
  const names = path === "" ? [] : path.split("/");
  const steps = [
    { label: "All sources", source: undefined, path: undefined },
    ...source === undefined ? [] : [{ label: source, source, path: undefined }],
    ...names.map((name, depth) => ({ label: readable(name), source, path: names.slice(0, depth + 1).join("/") })),
  ];
  return (
    <nav class="trail" aria-label="Directories above">
      {steps.map(({ label, ...place }, depth) =>
        depth === steps.length - 1
          ? <h2 key={depth}>{plainText(label)}</h2>
          : <a key={depth} href={linkTo("files", { ...spot, ...place })}>{plainText(label)}</a>
      )}
    </nav>
  );
}

/** A name that is not UTF-8 keeps its escapes. */
function readable(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

function FileRow({ spot: above, entry }: { spot: Spot; entry: EntryView }) {
  const { name, source, path, type, size_bytes, modified } = entry;
  const spot = { ...above, source, path: path || undefined };
  return (
    <li>
      <a class="name" href={linkTo("files", spot)}>
        <Icon name={type === "directory" ? "directory" : "file"} />
        <span>{plainText(name)}</span>
      </a>
      <span class="when muted">{modified && dateText(modified)}</span>
      <span class="size muted">{type === "file" || type === "directory" ? formatBytes(size_bytes) : type}</span>
      <Download spot={spot} entry={entry} />
    </li>
  );
}

function Download({ spot, entry: { type, name }, isMain }: { spot: Spot; entry: EntryView; isMain?: boolean }) {
  if (!useMayOperate() || type !== "file" && type !== "directory") return null;
  const href = downloadLink(queryOf(spot));
  if (isMain) {
    return (
      <a class={type === "file" ? "button primary" : "button"} href={href} download>
        <Icon name="download" />
        {type === "file" ? "Download" : "Download as tar"}
      </a>
    );
  }
  return (
    <a class="button quiet square" href={href} download aria-label={`Download ${plainText(name)}`} title="Download">
      <Icon name="download" />
    </a>
  );
}

function Versions({ spot, entry, points }: { spot: Spot; entry: EntryView; points: PointView[] }) {
  const answer = useAnswer<VersionsView>("/versions", queryOf(spot));
  const mayOperate = useMayOperate();
  const timeOf = (id: string): string => {
    const point = points.find(({ backup_id }) => backup_id === id);
    return point ? dateText(point.time) : id;
  };
  return (
    <Card title="Versions">
      <Loaded answer={answer} waiting={`Looking through ${count(points.length, "restore point")}…`}>
        {({ versions, errors }) => (
          <>
            {errors.map((error) => <Notice key={error} tone="warn" title={error} />)}
            <ol class="timeline">
              {versions.toReversed().map(({ backup_ids: ids, ...version }) => {
                const [first = "", last = ""] = [ids[0], ids.at(-1)];
                return (
                  <li key={first} class={ids.includes(spot.at) ? "info" : "plain"}>
                    <div>
                      <div class="title">
                        <strong>{timeOf(first)}{ids.length > 1 && ` to ${timeOf(last)}`}</strong>
                        {ids.includes(spot.at) && <Badge tone="info">This one</Badge>}
                      </div>
                      <p class="muted">
                        {describeEntry({ ...entry, ...version })}
                        {ids.length > 1 && ` · in ${ids.length} points`}
                      </p>
                    </div>
                    {mayOperate && (
                      <div class="actions small">
                        <a class="button" href={downloadLink(queryOf({ ...spot, at: last }))} download>
                          <Icon name="download" />Download this version
                        </a>
                      </div>
                    )}
                  </li>
                );
              })}
            </ol>
          </>
        )}
      </Loaded>
    </Card>
  );
}
