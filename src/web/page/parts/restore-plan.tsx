// A restore's plan, with what would be lost first.
import { plainText } from "../../../host/plain-text.ts";
import { count, formatBytes, sum } from "../../../quantities.ts";
import type { RestorePlanView } from "../../api/schemas/runs.ts";
import { Badge, Notice, Prose } from "./basics.tsx";

export type UnitPlanView = RestorePlanView["units"][number];
type PlannedData = UnitPlanView["sources"][number];

const LOSSES = [["removed", "Removes", "bad"], ["changed", "Changes", "warn"], [
  "brought_back",
  "Brings back",
  "good",
]] as const;
const CONTAINER_STEPS = new Map([["keep", "kept"], ["create", "created"], ["replace", "made anew"]]);
const IMAGE_STEPS = new Map([["pull", "pulled"], ["load", "loaded from the repository"]]);

export function PlanDetails({ plan }: { plan: UnitPlanView }) {
  const { sources, files, containers, keep_days } = plan;
  const replacesData = [...sources, ...files].some(({ replaces_data }) => replaces_data);
  const anew = containers.filter(({ action }) => action === "replace").map(({ name }) => name);
  const sections: [string, string[]][] = [
    ["Replaces", files.filter(({ replaces_data }) => replaces_data).map(({ path }) => path)],
    ["Creates", [
      ...files.filter(({ replaces_data }) => !replaces_data).map(({ path }) => path),
      ...plan.other_files.length > 0 ? [`${count(plan.other_files.length, "other file")} of the stack`] : [],
      ...plan.new_networks.map((name) => `network ${name}`),
    ]],
    ["Stays", plan.stays.map(({ what, reason }) => `${what}: ${reason}`)],
    [
      "Containers",
      containers.map(({ name, action, start }) =>
        `${name}: ${CONTAINER_STEPS.get(action) ?? action}, ${start ? "started" : "left stopped"}`
      ),
    ],
    [
      "Images",
      plan.images.map(({ references, action }) => `${references[0]}: ${IMAGE_STEPS.get(action) ?? "on this engine"}`),
    ],
    [
      "Undo",
      !replacesData ? [] : [keep_days > 0 ? `Possible for ${count(keep_days, "day")}` : "None: restore.keep_days is 0"],
    ],
    ["Notes", plan.notes],
  ];
  return (
    <>
      {plan.obstacles.map((text, index) => (
        <Notice key={text} tone="bad" title={text} hint={plan.obstacle_hints[index]} />
      ))}
      {replacesData && <LossSummary plan={plan} />}
      {anew.length > 0 && (
        <Notice
          tone="warn"
          title={`${anew.join(", ")} will be made anew`}
          hint="What a container wrote outside its mounts is lost, also to an undo."
        />
      )}
      {sources.map((source) => <SourcePlan key={source.name} source={source} />)}
      <Facts sections={sections} />
    </>
  );
}

export function Facts({ sections }: { sections: [label: string, lines: string[]][] }) {
  return (
    <dl class="facts">
      {sections.filter(([, lines]) => lines.length > 0).map(([label, lines]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>
            {lines.map((line) => (
              <p key={line}>
                <Prose text={line} />
              </p>
            ))}
          </dd>
        </div>
      ))}
    </dl>
  );
}

function LossSummary({ plan: { sources, keep_days } }: { plan: UnitPlanView }) {
  const lost = sum(sources.map(({ losses }) => losses ? losses.removed.files + losses.changed.files : 0));
  const isCounted = sources.every(({ losses, replaces_data }) => losses || !replaces_data);
  if (lost === 0 && isCounted) return <Notice tone="good" title="No file in its volumes and binds would be lost" />;
  const title = isCounted
    ? `${count(lost, "file")} would be removed or changed`
    : "What was written since would be lost";
  const hint = keep_days > 0
    ? `What is replaced is kept for ${count(keep_days, "day")}, for an undo.`
    : "There is no undo.";
  return <Notice tone={keep_days > 0 ? "warn" : "bad"} title={title} hint={hint} />;
}

function SourcePlan({ source }: { source: PlannedData }) {
  const { kind, name, role, other_users, losses, difference_bytes, replaces_data } = source;
  const facts = [
    `${replaces_data ? "Replaces" : "Creates"} this ${kind}`,
    formatBytes(source.size_bytes),
    difference_bytes !== null && `fetches at most ${formatBytes(difference_bytes)}`,
    other_users.length > 0 && `also used by ${other_users.join(", ")}`,
  ];
  return (
    <div class="source-plan">
      <div class="title">
        <strong>{plainText(name)}</strong>
        {role !== "own" && <Badge tone="warn">{role}</Badge>}
      </div>
      <p class="muted">{facts.filter(Boolean).join(" · ")}</p>
      {losses && LOSSES.filter(([key]) => losses[key].files > 0).map(([key, verb, tone]) => {
        const { files, bytes, names } = losses[key];
        return (
          <p key={key} class="loss">
            <Badge tone={tone}>{verb} {count(files, "file")} · {formatBytes(bytes)}</Badge>
            <span class="path">{plainText(names.join(", "))}{files > names.length && ", …"}</span>
          </p>
        );
      })}
    </div>
  );
}
