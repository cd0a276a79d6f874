import type { Host, HostProcess } from "../rig/mod.ts";

export interface Measurement {
  seconds: number;
  /** From the engine's first `kill` event to its last `start`; undefined if it stopped nothing. */
  window: number | undefined;
  /** Of the started process alone, without its children. */
  peakMegabytes: number;
}

/** For the commands that the benchmark waits for. */
export const PATIENT = { timeoutSeconds: 3600 };

/** Times a process that must succeed. Dirty pages are flushed first, so that nobody pays for another's writes. */
export async function measure(host: Host, start: () => HostProcess): Promise<Measurement> {
  await host.output(["sync"], PATIENT);
  const since = Date.now() / 1000;
  const process = start();
  const ended = process.succeeded().then(() => Date.now() / 1000);
  const [until, peakMegabytes] = await Promise.all([ended, watchPeakMemory(process)]);
  return { seconds: until - since, window: await windowBetween(host, since, until + 0.001), peakMegabytes };
}

async function watchPeakMemory(process: HostProcess): Promise<number> {
  let kibibytes = 0;
  while (process.running) {
    const pid = process.currentPid();
    const status = pid ? await Deno.readTextFile(`/proc/${pid}/status`).catch(() => "it has just ended") : "";
    kibibytes = Math.max(kibibytes, Number(/^VmHWM:\s*(\d+)/m.exec(status)?.[1] ?? 0));
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  return kibibytes * 1024 / 1e6;
}

async function windowBetween(host: Host, since: number, until: number): Promise<number | undefined> {
  const range = [`--since=${since.toFixed(3)}`, `--until=${until.toFixed(3)}`];
  const lines = await host.docker("events", ...range, "--filter=type=container", "--format={{json .}}");
  const events = lines.split("\n").filter(Boolean).map((line) => JSON.parse(line));
  const kill = events.find((event) => event.Action === "kill");
  const start = events.findLast((event) => event.Action === "start");
  return kill && start ? (start.timeNano - kill.timeNano) / 1e9 : undefined;
}

export async function megabytesIn(host: Host, directory: string): Promise<number> {
  return parseInt(await host.output(["du", "--summarize", "--bytes", directory])) / 1e6;
}

/** Fails unless two trees have the same names, contents, owners, modes and file times. Takes the test's own paths. */
export async function compareTrees(expected: string, actual: string): Promise<void> {
  const script = `list() { cd "$1" && find . -type d -printf '%p %m %U:%G\\n' -o -printf '%p %m %U:%G %T@\\n' | sort; }
    diff <(list "$1") <(list "$2") & diff --recursive --brief --no-dereference "$1" "$2" && wait $!`;
  const options = { args: ["-c", script, "compare", expected, actual], env: { LC_ALL: "C" } };
  const { success, stdout, stderr } = await new Deno.Command("bash", options).output();
  const differences = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes.subarray(0, 1000))).join("");
  if (!success) throw new Error(`The restored data differs:\n${differences}`);
}
