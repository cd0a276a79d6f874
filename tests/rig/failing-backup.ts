import assert from "node:assert/strict";
import { assertNothingLeft, containerStates } from "./aftermath.ts";
import type { Host } from "./host.ts";
import type { Result } from "./process.ts";
import { describeTree } from "./tree.ts";

/** A container `app` with one good restore point, and the checks for the backups that fail after it. */
export async function withOnePoint(host: Host, flags: string[] = []) {
  await host.docker("run", "-d", "--name=app", "--network=none", "--volume=data:/data", ...flags, "busybox");
  const data = host.volumePath("data");
  await host.writeFile(`${data}/file`, "saved");
  const saved = await describeTree(host, data);
  const { units: [{ backup_id }] } = await host.json(["backup"]);
  const states = await containerStates(host);
  return {
    data,
    backupId: backup_id,
    async assertFailed({ code, stderr }: Result, cause: RegExp): Promise<void> {
      assert.equal(code, 1, stderr);
      assert.match(stderr, cause);
      assert.deepEqual(await containerStates(host), states);
      await assertNothingLeft(host);
    },
    /** Only `points` points are listed, all whole; the next backup sweeps all else; the first restores exactly. */
    async assertRecovers(points = 1): Promise<void> {
      const { restore_points } = await host.json(["list", "--snapshots"]);
      assert.deepEqual(restore_points.map(({ problems }) => problems), Array(points).fill([]));
      await host.ok(["backup"]);
      const snapshots = JSON.parse((await host.ok(["kopia", "--", "snapshot", "list", "--all", "--json"])).stdout);
      assert.equal(snapshots.filter(({ tags }) => tags["tag:type"] !== "image").length, (points + 1) * 2);
      await host.ok(["restore", "--unit", "app", "--at", backup_id, "--yes"]);
      assert.deepEqual(await describeTree(host, data), saved);
    },
  };
}
