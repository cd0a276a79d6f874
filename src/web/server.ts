// Serves the page and its API until it is told to stop. It holds no lock, and changes nothing by itself.
import { readAlertSettings } from "../config/alert-settings.ts";
import { Failure, messageOf } from "../errors.ts";
import { Reporter } from "../events.ts";
import { inImage } from "../host/image.ts";
import { onAbort } from "../host/process.ts";
import { type Asker, Invocation } from "../operations/invocation.ts";
import { HostReader } from "../operations/reading/reader.ts";
import { tellSupervisor } from "../schedule/systemd/supervisor.ts";
import { TokenAttempts } from "./access/attempts.ts";
import { Site } from "./access/site.ts";
import { listTokens } from "./access/tokens.ts";
import { loadAssets } from "./assets.ts";
import { makeHandler } from "./handler.ts";
import { Launcher } from "./launcher.ts";
import { addressOf, type Listening, type ListenOptions, planListening, staysOnHost } from "./listening.ts";

const TIDY_MS = 60_000;
const MESSAGES_REMEMBERED = 200;

const noAnswer = (question: string): never => {
  throw new Error(`Reading must not ask: ${question}`);
};
const NOBODY: Asker = { isPresent: () => false, require: noAnswer, confirm: noAnswer, secret: noAnswer };

/** A config that is broken now does not keep it from starting: the page then says what is wrong. */
export async function servePage(outer: Invocation, options: ListenOptions & { url?: string }): Promise<void> {
  const { reporter, signal } = outer;
  const [site, listening] = [new Site(options.url), await planListening(options)];
  const config = (await readAlertSettings(outer.configOption))?.path ?? outer.configOption;
  await using reader = new HostReader();
  const launcher = new Launcher(config);
  const attempts = new TokenAttempts((address) => reporter.warning(`${address} has tried many wrong tokens`));
  const quiet = withoutRepeats(reporter);
  const handler = makeHandler(site, await loadAssets(), { reader, launcher, attempts, reporter }, () => {
    const invocation = new Invocation({ reporter: quiet, signal, ask: NOBODY });
    invocation.begin("web", config);
    return invocation;
  });

  const { port } = listen(listening, handler, signal).addr;
  reporter.info(`Serving ${[addressOf(listening, port), ...site.urls.map(String)].join(" and ")}`);
  if (!staysOnHost(listening) && !listening.tls) {
    const hint = "Pass --tls-cert and --tls-key, unless a proxy or a VPN encrypts all the way to this port.";
    reporter.warning("Tokens and files cross the network unencrypted", hint);
  }
  if ((await listTokens()).length === 0) reporter.info(`To log in, run "kopi-docka web-token --role operate".`);
  tellSupervisor({ READY: "1" });

  const tidy = (): Promise<void> => reader.opened.closeIdle().catch((error) => quiet.warning(messageOf(error)));
  const timer = setInterval(tidy, TIDY_MS);
  const stopped = Promise.withResolvers<void>();
  using _stop = onAbort(signal, stopped.resolve);
  await stopped.promise;
  clearInterval(timer);
  if (inImage) await launcher.stopAll();
  reporter.info("Stopped");
}

/** For `scripts/build`: by now the server's code has loaded, and this throws unless the page's files do. */
export async function tryPageFiles(): Promise<void> {
  await loadAssets();
}

function listen(
  { hostname, port, tls }: Listening,
  handler: Deno.ServeHandler<Deno.NetAddr>,
  signal: AbortSignal,
): Deno.HttpServer<Deno.NetAddr> {
  try {
    return Deno.serve({ hostname, port, ...tls, signal, onListen() {} }, handler);
  } catch (cause) {
    const isAddress = cause instanceof Deno.errors.AddrInUse || cause instanceof Deno.errors.AddrNotAvailable;
    const hint = tls && !isAddress ? "Check that the key is the certificate's." : "Pass --listen another address.";
    throw new Failure(`Cannot listen on ${hostname}:${port}: ${messageOf(cause)}`, hint, { cause });
  }
}

/** An open page asks every few seconds, and each time the config would give the same warnings. */
function withoutRepeats(reporter: Reporter): Reporter {
  const said = new Set<string>();
  return new Reporter((event) => {
    if (event.type !== "message") return;
    if (event.level === "debug") return reporter.debug(event.text);
    if (said.has(event.text)) return;
    if (said.size >= MESSAGES_REMEMBERED) said.clear();
    said.add(event.text);
    reporter[event.level](event.text, event.hint);
  });
}
