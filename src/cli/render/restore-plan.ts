import { join } from "node:path";
import { nameOf } from "../../docker/containers.ts";
import { plainText } from "../../host/plain-text.ts";
import { toText } from "../../host/raw-path.ts";
import { count, formatBytes, formatLocalTime } from "../../quantities.ts";
import { bytesToWrite } from "../../restore/difference/plan.ts";
import type { ImageStep } from "../../restore/images.ts";
import type { ExplainedPlan, ExplainedSource } from "../../restore/plan/explanation.ts";
import type { Losses, Tally } from "../../restore/plan/losses.ts";
import { paint, print, printSection } from "./output.ts";
import { UNDO_NEEDS_REPOSITORY } from "./undo-plan.ts";

/** A plan as `--json` prints it. */
export function restorePlanJson(plan: ExplainedPlan): object {
  const { unit, host, backup_id } = plan.recipe;
  return {
    unit,
    host,
    backup_id,
    notes: plan.notes,
    obstacles: plan.obstacles.map(({ message }) => message),
    obstacle_hints: plan.obstacles.map(({ hint }) => hint),
    keep_days: plan.keepDays,
    sources: plan.sources.map(sourceJson),
    stays: plan.recipe.stays ?? [],
    files: plan.files.map(({ path, occupied }) => ({ path, replaces_data: occupied })),
    other_files: otherFilesOf(plan),
    new_volumes: plan.volumes.map(({ Name }) => Name),
    new_networks: plan.networks.map(({ Name }) => Name),
    images: plan.images.steps.map(({ record: { id, references }, action }) => ({ id, references, action })),
    containers: plan.containers.steps.map(({ saved, action }) => ({
      name: nameOf(saved),
      action,
      start: plan.options.start && saved.State.Running,
    })),
  };
}

function sourceJson(
  { source, path, occupied, overwrites, role, otherUsers, losses, difference }: ExplainedSource,
): object {
  return {
    kind: source.kind,
    name: source.name,
    size_bytes: source.size_bytes,
    path: path ?? null,
    replaces_data: occupied,
    overwrites: Boolean(overwrites),
    role: role ?? "own",
    other_users: otherUsers,
    losses: losses ?? null,
    difference_bytes: difference && !overwrites ? bytesToWrite(difference.difference) : null,
  };
}

/** What comes back of the rest of the stack's directory. */
function otherFilesOf({ rest }: ExplainedPlan): string[] {
  return rest ? [...rest.files, ...rest.links].map(({ path }) => join(rest.home, toText(path))) : [];
}

function sourceLines(
  { source, path, volume, role = "own", otherUsers, losses, difference, overwrites }: ExplainedSource,
): string[] {
  const elsewhere = path && path !== source.name && path !== volume?.Mountpoint ? ` at ${path}` : "";
  const parts = source.parts ? `, only ${source.parts.nodes.map(({ path }) => toText(path)).join(", ")}` : "";
  const lines = [`${source.kind} ${source.name}${elsewhere}${parts} (${formatBytes(source.size_bytes)})`];
  if (otherUsers.length > 0) lines.push(`  ${role}; also used by ${otherUsers.join(", ")}`);
  else if (role !== "own") lines.push(`  ${role}`);
  if (losses) lines.push(...lossLines(losses));
  if (difference && !overwrites) {
    lines.push(`  only what differs is fetched: at most ${formatBytes(bytesToWrite(difference.difference))}`);
  }
  return lines;
}

export function lossLines({ removed, changed, brought_back }: Losses): string[] {
  const line = (verb: string, { files, bytes, names }: Tally): string[] => {
    const listed = [...names, ...files > names.length ? ["..."] : []].join(", ");
    return files > 0 ? [`  ${verb} ${count(files, "file")} (${formatBytes(bytes)}): ${listed}`] : [];
  };
  return [...line("removes", removed), ...line("changes", changed), ...line("brings back", brought_back)];
}

function originOf(step: ImageStep): string {
  if (step.action === "pull") return `pulled as ${step.reference}`;
  return step.action === "load" ? "loaded from the repository" : "on this engine";
}

export function printRestorePlan(plan: ExplainedPlan): void {
  const { recipe, options } = plan;
  const origin = `as it was on ${recipe.host} at ${formatLocalTime(recipe.point.time)} (${recipe.backup_id})`;
  print(`${paint("bold", plainText(recipe.unit))} ${plainText(origin)}`);
  const data = [
    ...plan.sources.map((target) => ({ ...target, lines: sourceLines(target) })),
    ...plan.files.map(({ path, occupied }) => ({ occupied, overwrites: false, lines: [`file ${path}`] })),
  ];
  const linesFor = (chosen: typeof data): string[] => chosen.flatMap(({ lines }) => lines);
  const rest = otherFilesOf(plan);
  printSection("Overwrites", linesFor(data.filter(({ overwrites }) => overwrites)));
  printSection("Replaces", linesFor(data.filter(({ occupied, overwrites }) => occupied && !overwrites)));
  printSection("Creates", [
    ...linesFor(data.filter(({ occupied }) => !occupied)),
    ...rest.length > 0 ? [`${count(rest.length, "other file")} in ${plan.rest?.home}`] : [],
    ...plan.networks.map(({ Name }) => `network ${Name}`),
  ]);
  printSection("Stays", recipe.stays?.map(({ what, reason }) => `${what}: ${reason}`) ?? []);
  printSection("Images", plan.images.steps.map((step) => `${step.record.references[0]}: ${originOf(step)}`));
  const verbs = { keep: "kept", create: "created", replace: "made anew" };
  printSection(
    "Containers",
    plan.containers.steps.map(({ saved, action }) =>
      `${nameOf(saved)}: ${verbs[action]}, ${options.start && saved.State.Running ? "started" : "left stopped"}`
    ),
  );
  if (data.some(({ occupied }) => occupied)) printSection("Undo", undoLines(plan));
  const anew = plan.containers.steps.filter(({ action }) => action === "replace").map(({ saved }) =>
    `${nameOf(saved)} is made anew: what it wrote outside its mounts is lost, also to an undo`
  );
  printSection("Notes", [...plan.notes, ...anew]);
  printSection("Would fail", plan.obstacles.flatMap(({ message, hint }) => [message, `  ${hint}`]));
  print();
}

function undoLines({ sources, keepDays, recipe }: ExplainedPlan): string[] {
  const isOverwritten = sources.some(({ overwrites }) => overwrites);
  const isKept = !isOverwritten && keepDays > 0;
  if (!isKept) return [`none: ${isOverwritten ? "the present data is deleted" : "restore.keep_days is 0"}`];
  const how = `for ${count(keepDays, "day")}: "kopi-docka restore --undo --unit ${recipe.unit}"`;
  const needsRepository = sources.some(({ difference }) => difference?.difference.unchanged.size);
  return needsRepository ? [how, UNDO_NEEDS_REPOSITORY] : [how];
}
