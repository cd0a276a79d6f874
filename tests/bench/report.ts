import { BARE, OURS, PYTHON, RESTIC } from "./contenders.ts";
import { BY_NAME, BY_PATH } from "./crowds.ts";
import { FROM_IMAGE } from "./image.ts";
import { WHOLE_FILE } from "./large-file.ts";
import { KOPIA_LIST } from "./many-points.ts";
import { BY_HAND } from "./move.ts";
import { FULL_RESTORE, LADEN } from "./rollback.ts";
import { type Figure, find, format, median, type Results, summarize, UNITS } from "./samples.ts";
import { OVER_S3 } from "./scenarios.ts";
import { FIRST_PAGE, FURTHER_PAGE, WARM_OVERVIEW } from "./web.ts";

type Address = [scenario: string, work: string, contender: string, figure: Figure];

/** With `against`, the limit is on the ratio of the medians; without, on the largest sample. */
interface Target {
  title: string;
  ours: Address;
  against?: Address;
  limit: number;
}

function ratio(title: string, [scenario, work, peer, figure]: Address, limit: number, ours = OURS): Target {
  return { title, ours: [scenario, work, ours, figure], against: [scenario, work, peer, figure], limit };
}

const forBoth = (target: (work: string) => Target) => ["first", "nightly"].map(target);

const TARGETS: Target[] = [
  ...forBoth((work) => ratio(`standard unit, ${work}: window / bare`, ["standard", work, BARE, "window"], 1.3)),
  ...forBoth((work) => ratio(`busy, ${work}: window / bare`, ["busy", work, BARE, "window"], 3)),
  ...forBoth((work) => ratio(`busy on btrfs, ${work}: window / bare`, ["btrfs", work, BARE, "window"], 1.5)),
  ...forBoth((work) => ratio(`busy on XFS, ${work}: window / bare`, ["xfs", work, BARE, "window"], 2)),
  ratio("one busy 10 GiB file: window / bare", ["large-file", "nightly", BARE, "window"], 3),
  ratio(
    "one busy 10 GiB file: written to the state disk / its size",
    ["large-file", "nightly", WHOLE_FILE, "written"],
    0.1,
  ),
  ratio("PostgreSQL and a dependent: window / bare", ["postgres", "nightly", BARE, "window"], 2),
  ratio("S3 at 50 Mbit/s and 40 ms: window / local storage", ["s3", "nightly", OURS, "window"], 1.2, OVER_S3),
  ratio("nightly: total time / Python 7.9.0", ["standard", "nightly", PYTHON, "total"], 1),
  ratio("nothing changed: total time / restic", ["standard", "unchanged", RESTIC, "total"], 0.7),
  ratio("nightly: total time / restic", ["standard", "nightly", RESTIC, "total"], 0.9),
  ratio("busy, nightly: total time / restic", ["busy-nights", "nightly", RESTIC, "total"], 1.3),
  ratio("busy, nightly: total time / Python 7.9.0", ["busy-nights", "nightly", PYTHON, "total"], 0.8),
  ratio("nightly: repository growth / restic", ["standard", "nightly", RESTIC, "growth"], 1.25),
  ratio("restore to running on an empty engine / `restic restore`", ["standard", "restore", RESTIC, "total"], 1),
  ratio("rollback by one night: window / bare", ["rollback", "rollback", BARE, "window"], 2),
  ratio("rollback by one night: total time / full restore", ["rollback", "rollback", FULL_RESTORE, "total"], 0.5),
  ratio("rollback by one night: download / full restore", ["rollback", "rollback", FULL_RESTORE, "download"], 0.05),
  ratio("rollback beside 10 GiB more: total time / without", ["rollback", "rollback", OURS, "total"], 1.5, LADEN),
  ratio("move: downtime / stop, backup, restore and start", ["move", "quiet", BY_HAND, "window"], 0.25),
  ...["first", "nightly", "restore"].map((work): Target => (
    { title: `standard unit, ${work}: our peak memory`, ours: ["standard", work, OURS, "memory"], limit: 200 }
  )),
  ...forBoth((work) => ratio(`500,000 files, ${work}: window / restic`, ["many-files", work, RESTIC, "window"], 0.25)),
  ...forBoth((work) => ({
    title: `500,000 files, ${work}: total time / standard unit`,
    ours: ["many-files", work, OURS, "total"],
    against: ["standard", work, OURS, "total"],
    limit: 12,
  })),
  ...forBoth((work) => (
    { title: `500,000 files, ${work}: our peak memory`, ours: ["many-files", work, OURS, "memory"], limit: 400 }
  )),
  ...forBoth((work) => ratio(`2,000,000 files, ${work}: window / bare`, ["two-million", work, BARE, "window"], 1.5)),
  ...forBoth((work) => (
    { title: `2,000,000 files, ${work}: our peak memory`, ours: ["two-million", work, OURS, "memory"], limit: 500 }
  )),
  ...["nightly", "rollback"].map((work) =>
    ratio(`one directory of 300,000 files, ${work}: window / bare`, ["one-directory", work, BARE, "window"], 3)
  ),
  ...forBoth((work) =>
    ratio(
      `100,000 excluded, ${work}: \`photos/*.thumb\` / \`*.thumb\``,
      ["excludes", work, BY_NAME, "total"],
      1.5,
      BY_PATH,
    )
  ),
  ...forBoth((work) => ratio(`30 stacks, ${work}: total time / Python 7.9.0`, ["stacks", work, PYTHON, "total"], 0.5)),
  ...forBoth((work) => ratio(`30 stacks, ${work}: total time / bare`, ["stacks-bare", work, BARE, "total"], 1.5)),
  ...["list", "status", "backup"].map((command) =>
    ratio(
      `5,000 points: time added to ${command} / to Kopia's list`,
      ["many-points", "added", KOPIA_LIST, "total"],
      1,
      command,
    )
  ),
  ...forBoth((work) => ratio(`image, ${work}: window / the file's`, ["image", work, OURS, "window"], 1.5, FROM_IMAGE)),
  ratio("image, homelab: all windows / the file's", ["image", "homelab", OURS, "window"], 1.5, FROM_IMAGE),
  { title: "bundle to healthy, three stacks", ours: ["recover", "recover", OURS, "total"], limit: 60 },
  { title: "SIGKILL in the window to running again", ours: ["watcher", "SIGKILL", OURS, "total"], limit: 10 },
  ratio("web, 5,000 points: warm overview / `status`", ["web", "overview", "status", "total"], 0.2, WARM_OVERVIEW),
  ratio(
    "web, 100,000 entries: a further page / the first",
    ["web", "directory", FIRST_PAGE, "total"],
    0.1,
    FURTHER_PAGE,
  ),
  { title: "web, 2 GB download: the server's peak memory", ours: ["web", "download", OURS, "memory"], limit: 150 },
];

function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

/** The targets whose scenarios have been measured. */
export function targetTable({ scenarios }: Results): string {
  const valuesAt = ([scenario, ...rest]: Address) => find(scenarios[scenario]?.series, ...rest);
  const rows = TARGETS.flatMap(({ title, ours, against, limit }) => {
    const [own, other, figure] = [valuesAt(ours), against && valuesAt(against), ours[3]];
    if (!own || (against && !other)) return [];
    const result = other ? median(own) / median(other) : Math.max(...own);
    const unit = other ? "" : ` ${UNITS[figure]}`;
    const verdict = [format(result) + unit, limit + unit, result <= limit ? "yes" : "**no**"];
    return [[title, summarize(own, figure), other ? summarize(other, figure) : "", ...verdict]];
  });
  return table(["Work", "kopi-docka", "Against", "Result", "At most", "Met"], rows);
}

export function markdownReport(results: Results): string {
  const figures = Object.keys(UNITS) as Figure[];
  const details = Object.entries(results.scenarios).map(([name, { measured_at, engine, series }]) => {
    const rows = [...Map.groupBy(series, ({ work, contender }) => `${work} | ${contender}`)].map(([label, group]) => [
      label,
      ...figures.map((figure) => group.find((one) => one.figure === figure)).map((one) =>
        one ? summarize(one.values, one.figure) : ""
      ),
    ]);
    const header = [
      "Work",
      "Contender",
      "Window",
      "Total time",
      "Our peak memory",
      "Repository growth",
      "Download",
      "Written to the state disk",
    ];
    return `## ${name}\n\nEngine ${engine}, ${measured_at}.\n\n${table(header, rows)}`;
  });
  const heading = `# Benchmark\n\n${results.machine}; data at scale ${results.scale}. Medians, with range and count.`;
  return [heading, targetTable(results), ...details].join("\n\n") + "\n";
}
