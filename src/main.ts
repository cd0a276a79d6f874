import { runCommandLine } from "./cli/program.ts";
import { prepareRuntime } from "./host/installation.ts";

prepareRuntime();
Deno.exit(await runCommandLine(Deno.args));
