import assert from "node:assert/strict";
import type { Snapshot } from "../../src/kopia/snapshots.ts";
import { pointsOf } from "../../src/points/catalog.ts";
import { doubtsAbout } from "../../src/points/choice-warnings.ts";
import type { Viewpoint } from "../../src/points/lineage.ts";
import { selectPoints } from "../../src/points/selection.ts";
import { DAY_MS } from "../../src/quantities.ts";
import { engineNameOf } from "../../src/storage/this-engine.ts";
import { findNamesakes } from "../../src/upkeep/machines.ts";

const ago = (days: number) => new Date(Date.now() - days * DAY_MS);

/** Each point is named `UNIT of MACHINE`. */
function history(...points: [days: number, unit: string, machine: string, hostname?: string][]) {
  return pointsOf(points.map(([days, unit, machine, hostname = "here"]): Snapshot => {
    const time = ago(days).toISOString();
    return {
      ...{ id: time, description: "", startTime: time, endTime: time, pins: [] },
      source: { host: "here", userName: "kopi-docka", path: "/" },
      rootEntry: { name: "", type: "d", mode: "0", size: 0, uid: 0, gid: 0, obj: "k1" },
      tags: { type: "recipe", format: "1", part: time, backup_id: `${unit} of ${machine}`, unit, machine, hostname },
    };
  }));
}

Deno.test("an engine is named by its socket, and any unknown socket is the main engine's", () => {
  const names = {
    "/var/run/docker.sock": "",
    "/srv/proxy/docker.sock": "",
    "/run/user/1000/docker.sock": "docker-1000",
    "/var/run/user/1000/docker.sock": "docker-1000",
    "/home/pi/.docker/run/docker.sock": "docker-pi",
    "/run/podman/podman.sock": "podman",
    "/run/user/1001/podman/podman.sock": "podman-1001",
  };
  assert.deepEqual(Object.keys(names).map(engineNameOf), Object.values(names));
});

Deno.test("each engine gets its own points, also on a new server; another's only with a warning", () => {
  const points = history([3, "app", "m"], [2, "app", "m+docker-1"], [1, "blog", "m+docker-1"]);
  const choose = (viewpoint: Viewpoint, units: string[] = []) => {
    const selection = { host: "here", units, viewpoint };
    const chosen = selectPoints(points, selection);
    const doubts = doubtsAbout(chosen, points, selection).map(([text]) => text.replace(/ that.*\)/, ""));
    return [...chosen.map(({ backupId }) => backupId), ...doubts];
  };
  const [rootful, rootless] = [["app of m"], ["app of m+docker-1", "blog of m+docker-1"]];
  const main = { machine: { id: "m", since: ago(4) }, engine: "" };
  assert.deepEqual(choose(main), rootful);
  assert.deepEqual(choose({ machine: { id: "m+docker-1", since: ago(4) }, engine: "docker-1" }), rootless);
  assert.deepEqual(choose({ continues: "m", engine: "docker-1" }), rootless);
  assert.deepEqual(choose({ continues: "m+docker-1", engine: "" }), rootful);
  assert.deepEqual(choose({ engine: "" }), rootful);
  assert.deepEqual(choose(main, ["blog"]), ["blog of m+docker-1", "Another engine wrote the point that is used: blog"]);
});

Deno.test("another engine's points are spared however old, and only another machine's are warned of", () => {
  const judge = (days: number, machine: string, hostname?: string) => {
    const me = { id: "m", since: ago(99), hostname: "here", recoveredAt: ago(99) };
    const found = findNamesakes(history([days, "app", machine, hostname], [0, "app", "m"]), me, new Date());
    return [found.protected.has(machine), found.mayBeRunning, found.rivals.length, found.twins.length];
  };
  assert.deepEqual(judge(1, "m+docker-1"), [true, false, 1, 0]);
  assert.deepEqual(judge(60, "m+docker-1"), [true, false, 0, 0]);
  assert.deepEqual(judge(1, "other-state+docker-1"), [true, true, 1, 0]);
  assert.deepEqual(judge(1, "twin+docker-1", "here.test"), [true, true, 1, 1]);
});
