// The routes that start a run on this host. Each maps a few names to fixed flags: none takes a command or a host path
// to write, since a source only chooses among those that the point has.
import { z } from "zod";
import { Refusal } from "../refusal.ts";
import { defineRoute, type Route } from "./route.ts";
import { anyName, pointId } from "./schemas/common.ts";
import { startedSchema } from "./schemas/runs.ts";

const someUnits = z.strictObject({ units: z.array(anyName).max(200).default([]).describe("All by default") });
const oneUnit = z.strictObject({ unit: anyName });
const onePoint = oneUnit.extend({ backup_id: pointId });

const stopOthers = z.boolean().default(false).describe("Stop and start other units that write the same data");
const updateUndoRequest = oneUnit.extend({ stop_others: stopOthers });

const restoreRequest = onePoint.extend({
  sources: z.array(anyName).max(200).default([]).describe("Only these, and not the containers. All by default"),
  stop_others: stopOthers,
});

const consent = {
  confirm: z.string().describe("The unit's name again"),
  plan: z.string().regex(/^[0-9a-f]{16}(\.[0-9a-f]{16})?$/).describe("The fingerprint of the plan that was shown"),
};

export const ACTION_ROUTES: Route[] = [
  action("/backups", "Back up", someUnits, ({ units }) => ["backup", ...flags("unit", units), "--wait"]),
  action("/verifications", "Verify", someUnits, ({ units }) => ["verify", ...flags("unit", units), "--wait"]),
  action(
    "/drills",
    "Start restore points in a sandbox",
    someUnits.extend({ backup_id: pointId.optional().describe("The newest by default") }),
    ({ units, backup_id }) => ["drill", ...flags("unit", units), ...flags("at", backup_id), "--wait"],
  ),
  action(
    "/updates",
    "Update a unit's images, or take its last update back",
    oneUnit.extend({
      dry_run: z.boolean().default(false),
      undo: z.boolean().default(false).describe("Without the check of a plan, which /update-undos has"),
      confirm: z.string().default("").describe("For an undo, which replaces data: the unit's name again"),
    }),
    ({ unit, dry_run, undo, confirm }) => {
      if (undo && !dry_run) requireConfirmed(unit, confirm);
      return ["update", `--unit=${unit}`, ...undo ? ["--undo"] : [], ...dry_run ? ["--dry-run"] : ["--yes", "--wait"]];
    },
  ),
  action(
    "/update-undo-plans",
    "Plan taking a unit's last update back. The run ends with restore_plan",
    updateUndoRequest,
    (request) => [...updateUndoFlags(request), "--dry-run"],
  ),
  action(
    "/update-undos",
    "Take an update back, if the plan is still the one that was shown",
    updateUndoRequest.extend(consent),
    (request) => [...updateUndoFlags(request), ...consentFlags(request)],
  ),
  action(
    "/pins",
    "Pin or unpin a restore point. Where an alarm stands, unpinning ends only that",
    onePoint.extend({ pinned: z.boolean() }),
    ({ unit, backup_id, pinned }) => [pinned ? "pin" : "unpin", `--unit=${unit}`, `--at=${backup_id}`, "--wait"],
  ),
  action(
    "/restore-plans",
    "Plan a restore, and change nothing. The run ends with restore_plan",
    restoreRequest,
    (request) => [...restoreFlags(request), "--dry-run"],
  ),
  action(
    "/restores",
    "Restore, if the plan is still the one that was shown",
    restoreRequest.extend(consent),
    (request) => [...restoreFlags(request), ...consentFlags(request)],
  ),
  action(
    "/undo-plans",
    "Plan the undo of a unit's last restore. The run ends with undo_plan",
    oneUnit,
    ({ unit }) => ["restore", "--undo", `--unit=${unit}`, "--dry-run"],
  ),
  action(
    "/undos",
    "Undo a restore, if it is still the one that was shown",
    oneUnit.extend({ ...consent, stop_others: stopOthers }),
    (request) => ["restore", "--undo", `--unit=${request.unit}`, ...othersFlag(request), ...consentFlags(request)],
  ),
];

function action<Input extends z.ZodObject>(
  path: string,
  summary: string,
  input: Input,
  commandOf: (input: z.output<Input>) => string[],
): Route {
  const description = { method: "POST", path, access: "operate", summary, input, status: 202 } as const;
  return defineRoute({ ...description, output: startedSchema }, async (given, { launcher, reporter, request }) => {
    const command = commandOf(given);
    const id = await launcher.start(command);
    reporter.info(`The token ${request.caller?.id} has started: ${command.join(" ")}`);
    return { id };
  });
}

function flags(name: string, values: string[] | string = []): string[] {
  return [values].flat().map((value) => `--${name}=${value}`);
}

function othersFlag({ stop_others }: { stop_others: boolean }): string[] {
  return stop_others ? ["--stop-others"] : [];
}

function restoreFlags(request: z.output<typeof restoreRequest>): string[] {
  const { unit, backup_id, sources } = request;
  return ["restore", `--unit=${unit}`, `--at=${backup_id}`, ...flags("source", sources), ...othersFlag(request)];
}

function updateUndoFlags(request: z.output<typeof updateUndoRequest>): string[] {
  return ["update", "--undo", `--unit=${request.unit}`, ...othersFlag(request)];
}

function requireConfirmed(unit: string, confirm: string): void {
  if (confirm !== unit) throw new Refusal(400, "The confirmation is not the unit's name", "Nothing was changed.");
}

function consentFlags({ unit, confirm, plan }: Record<"unit" | "confirm" | "plan", string>): string[] {
  requireConfirmed(unit, confirm);
  return [`--plan=${plan}`, "--yes", "--wait"];
}
