import { nameOf } from "../../docker/containers.ts";
import { plainText } from "../../host/plain-text.ts";
import { count, formatBytes, formatLocalTime } from "../../quantities.ts";
import type { ImageStep } from "../../restore/images.ts";
import type { RestorePlan } from "../../restore/plan.ts";
import { paint, print } from "./output.ts";
import { printSection } from "./section.ts";

/** A plan as `--json` prints it. */
export function restorePlanJson(plan: RestorePlan): object {
  const { unit, host, backup_id } = plan.recipe;
  return {
    unit,
    host,
    backup_id,
    notes: plan.notes,
    obstacles: plan.obstacles.map(({ message }) => message),
    sources: plan.sources.map(({ source: { kind, name, size_bytes }, path, occupied }) => ({
      kind,
      name,
      size_bytes,
      path: path ?? null,
      replaces_data: occupied,
    })),
    files: plan.files.map(({ path, occupied }) => ({ path, replaces_data: occupied })),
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

function originOf(step: ImageStep): string {
  if (step.action === "pull") return `pulled as ${step.reference}`;
  return step.action === "load" ? "loaded from the repository" : "on this engine";
}

export function printRestorePlan(plan: RestorePlan, keepDays: number): void {
  const { recipe, options } = plan;
  print(
    `${paint("bold", plainText(recipe.unit))} ${
      plainText(`as it was on ${recipe.host} at ${formatLocalTime(recipe.point.time)} (${recipe.backup_id})`)
    }`,
  );
  const data = [
    ...plan.sources.map(({ source, path, volume, occupied }) => {
      const elsewhere = path && path !== source.name && path !== volume?.Mountpoint ? ` at ${path}` : "";
      return { occupied, text: `${source.kind} ${source.name}${elsewhere} (${formatBytes(source.size_bytes)})` };
    }),
    ...plan.files.map(({ path, occupied }) => ({ occupied, text: `file ${path}` })),
  ];
  printSection(
    options.inPlace ? "Overwrites" : "Replaces",
    data.filter(({ occupied }) => occupied).map(({ text }) => text),
  );
  printSection("Creates", [
    ...data.filter(({ occupied }) => !occupied).map(({ text }) => text),
    ...plan.networks.map(({ Name }) => `network ${Name}`),
  ]);
  printSection("Images", plan.images.steps.map((step) => `${step.record.references[0]}: ${originOf(step)}`));
  const verbs = { keep: "kept", create: "created", replace: "made anew" };
  printSection(
    "Containers",
    plan.containers.steps.map(({ saved, action }) =>
      `${nameOf(saved)}: ${verbs[action]}, ${options.start && saved.State.Running ? "started" : "left stopped"}`
    ),
  );
  if (data.some(({ occupied }) => occupied)) {
    const how = `for ${count(keepDays, "day")}: "kopi-docka restore --undo --unit ${recipe.unit}"`;
    const isKept = !options.inPlace && keepDays > 0;
    printSection("Undo", [
      isKept ? how : "none: the present data is deleted",
    ]);
  }
  printSection("Notes", plan.notes);
  printSection("Would fail", plan.obstacles.flatMap(({ message, hint }) => [message, `  ${hint}`]));
  print();
}
