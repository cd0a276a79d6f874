// The web page's server: an overview of many points, a large directory, and a large download.
import assert from "node:assert/strict";
import { Host, type HostProcess } from "../rig/mod.ts";
import { Api, apiPath, newToken, startWeb, WEB_ORIGIN } from "../rig/web.ts";
import { OURS } from "./contenders.ts";
import { makeHistory } from "./many-points.ts";
import { measure, PATIENT } from "./measure.ts";
import type { Run } from "./scenarios.ts";

export const WARM_OVERVIEW = "warm overview";
export const FIRST_PAGE = "first page";
export const FURTHER_PAGE = "a further page";

const ANSWER = "/root/answer";

export async function web(run: Run): Promise<void> {
  await overview(run);
  await largeThings(run);
}

/** By curl's own clock, from its connection to the last byte. */
async function secondsFor({ token }: Api, host: Host, path: string): Promise<number> {
  const flags = ["--silent", "--fail", "--output", ANSWER, "--write-out", "%{time_total}", "--oauth2-bearer", token];
  return Number(await host.output(["curl", ...flags, WEB_ORIGIN + path], PATIENT));
}

async function peakMegabytes(server: HostProcess): Promise<number> {
  const status = await Deno.readTextFile(`/proc/${await server.pid()}/status`);
  return Number(/^VmHWM:\s*(\d+)/m.exec(status)![1]) * 1024 / 1e6;
}

async function overview({ rounds, scale, samples }: Run): Promise<void> {
  await using host = await Host.start();
  await (await makeHistory(host, scale))();
  const api = new Api(host, await newToken(host, "read"));
  await using server = await startWeb(host);
  const timeOverview = () => secondsFor(api, host, apiPath("/overview"));
  samples.add("overview", "first overview", "total", await timeOverview());
  for (let round = 0; round < rounds; round++) {
    samples.add("overview", "status", "total", (await measure(host, () => host.spawn(["status"]))).seconds);
    samples.add("overview", WARM_OVERVIEW, "total", await timeOverview());
  }
  samples.add("overview", WARM_OVERVIEW, "memory", await peakMegabytes(server));
  const { units } = JSON.parse(await host.readFile(ANSWER));
  const { restore_points: points } = await host.json(["list", "--snapshots"]);
  assert.equal(units.reduce((all, unit) => all + unit.points, 0), points.length);
  console.error(`  ${points.length} points of ${units.length} units`);
}

/** Each round has new servers, so that nothing is remembered and a peak is of that work alone. */
async function largeThings({ rounds, scale, samples }: Run): Promise<void> {
  const [entries, bytes] = [Math.max(300, Math.round(100_000 * scale)), Math.round(2e9 * scale)];
  await using host = await Host.start();
  await host.init({ backup: { images: "none" } });
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  const data = host.volumePath("data");
  await host.sh(
    `cd ${data}; head -c ${bytes} /dev/urandom >large; mkdir many; cd many; seq -w ${entries} | xargs touch`,
    PATIENT,
  );
  const { units: [{ backup_id }] } = await host.json(["backup"], PATIENT);
  const api = new Api(host, await newToken(host, "operate"));
  const place = { unit: "app", backup_id, source: "volumes/data" };
  for (let round = 0; round < Math.min(rounds, 3); round++) {
    {
      await using server = await startWeb(host);
      samples.add(
        "download",
        OURS,
        "total",
        await secondsFor(api, host, apiPath("/download", { ...place, path: "large" })),
      );
      samples.add("download", OURS, "memory", await peakMegabytes(server));
      await host.sh(`cmp ${ANSWER} ${data}/large; rm ${ANSWER}`, PATIENT);
    }
    await using server = await startWeb(host);
    for (const [name, offset] of [[FIRST_PAGE, 0], [FURTHER_PAGE, entries - 100]] as const) {
      samples.add(
        "directory",
        name,
        "total",
        await secondsFor(api, host, apiPath("/files", { ...place, path: "many", offset })),
      );
      const page = JSON.parse(await host.readFile(ANSWER));
      assert.deepEqual([page.total, page.entries.length, Number(page.entries[0].name)], [entries, 100, offset + 1]);
    }
    samples.add("directory", FIRST_PAGE, "memory", await peakMegabytes(server));
  }
}
