import { cpus, release, totalmem } from "node:os";
import { Argument, Command, InvalidArgumentError } from "@commander-js/extra-typings";
import { unlessMissing } from "../../src/host/files.ts";
import { CHECKOUT, DEFAULT_ENGINE } from "../rig/mod.ts";
import { CHARTS, drawChart } from "./chart.ts";
import { markdownReport, targetTable } from "./report.ts";
import { type Results, Samples } from "./samples.ts";
import { SCENARIOS } from "./scenarios.ts";

function positive(text: string): number {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It takes a number above 0.");
  return Number(text);
}

const command = new Command("scripts/bench")
  .description(
    "Measures kopi-docka beside its peers. A scenario replaces its own earlier results and keeps the others.",
  )
  .addArgument(new Argument("[scenario...]", "all by default").choices(Object.keys(SCENARIOS)))
  .option("--rounds <n>", "rounds of each scenario (default: 3 or 5, fewer for the slow ones)", positive)
  .option("--scale <factor>", "shrinks the data; only at 1 are the charts in docs drawn anew", positive, 1)
  .option("--output <directory>", "for results.json, results.md and the charts", `${CHECKOUT}/dist/bench`)
  .parse(Deno.args, { from: "user" });
const { rounds, scale, output } = command.opts();
const chosen = command.args.length > 0 ? command.args : Object.keys(SCENARIOS);

const machine = `${cpus().length} cores (${cpus()[0]?.model}), ${
  Math.round(totalmem() / 2 ** 30)
} GiB, Linux ${release()}`;
const earlier: Results | null = JSON.parse(await unlessMissing(Deno.readTextFile(`${output}/results.json`)) ?? "null");
const results: Results = earlier?.scale === scale && earlier.machine === machine
  ? earlier
  : { machine, scale, scenarios: {} };

async function save(): Promise<void> {
  await Deno.mkdir(output, { recursive: true });
  await Deno.writeTextFile(`${output}/results.json`, JSON.stringify(results, null, 2) + "\n");
  await Deno.writeTextFile(`${output}/results.md`, markdownReport(results));
  for (const [file, chart] of Object.entries(CHARTS)) {
    const drawn = drawChart(chart, results);
    for (const directory of scale === 1 ? [output, `${CHECKOUT}/docs`] : [output]) {
      if (drawn) await Deno.writeTextFile(`${directory}/${file}`, drawn);
    }
  }
}

for (const name of chosen) {
  const [scenario, samples, began] = [SCENARIOS[name]!, new Samples(), new Date()];
  console.error(`== ${name}`);
  delete results.scenarios[name];
  try {
    await scenario.play({ rounds: rounds ?? scenario.rounds, scale, samples });
    results.scenarios[name] = { measured_at: began.toISOString(), engine: DEFAULT_ENGINE, series: samples.series };
    console.error(`== ${name} took ${Math.round((Date.now() - began.getTime()) / 1000)} s`);
  } catch (error) {
    console.error(`== ${name} failed:`, error);
    Deno.exitCode = 1;
  }
  await save();
}
console.log(`${targetTable(results)}\n\nEvery figure is in ${output}/results.md.`);
