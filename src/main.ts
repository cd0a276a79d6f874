import { TRIAL_ARGUMENT, tryBuiltFile } from "./checks/built-file.ts";
import { prepareForDaemon } from "./cli/image-start.ts";
import { runCommandLine } from "./cli/program.ts";
import { serveAsProxy } from "./host/guard/guarded.ts";
import { PROXY_ARGUMENT } from "./host/guard/wire.ts";
import { inImage } from "./host/image.ts";
import { prepareRuntime } from "./host/installation.ts";

prepareRuntime();
const [first] = Deno.args;
if (first === PROXY_ARGUMENT) await serveAsProxy().then(() => Deno.exit());
if (first === TRIAL_ARGUMENT) {
  await (await import("./web/server.ts")).tryPageFiles();
  await tryBuiltFile().then(console.log).then(() => Deno.exit());
}
const isImagesDaemon = inImage && first === "daemon" && !Deno.args.some((word) => /^(-h|--help)$/.test(word));
Deno.exit((isImagesDaemon ? await prepareForDaemon() : undefined) ?? await runCommandLine(Deno.args));
