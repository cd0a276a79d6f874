import assert from "node:assert/strict";
import { describeTree, Host, needTools, startLockableS3, TOOLS, waitFor } from "../rig/mod.ts";

const RUN_APP = ["run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox"];

Deno.test("maintenance renews object locks, and restore reads the bucket as it was before a deletion", async () => {
  await needTools("moto");
  await using host = await Host.start();
  const s3 = await startLockableS3(host);
  Object.assign(host.env, s3.env);
  const kopia_params = `${s3.params} --retention-mode COMPLIANCE --retention-period 72h`;
  await host.init({ kopia: { kopia_params }, backup: { images: "none" } });
  await host.docker(...RUN_APP);
  await host.sh(`echo precious >${host.volumePath("data")}/file`);
  await host.ok(["backup"]);
  await host.ok(["repo-maintenance"]);
  const { schedule } = JSON.parse((await host.ok(["kopia", "--", "maintenance", "info", "--json"])).stdout);
  assert.equal(schedule.runs["extend-blob-retention-time"][0].success, true);

  const before = new Date();
  await waitFor(() => Date.now() > before.getTime() + 2000, "the next second");
  await host.sh(`bucket=http://127.0.0.1:9001/backups
    curl -fsS $bucket | grep -oP '(?<=<Key>)[^<]+' | sed "s|^|$bucket/|" |
      xargs curl -fsS --aws-sigv4 aws:amz:us-east-1:s3 --user ${s3.env.AWS_ACCESS_KEY_ID}:${s3.env.AWS_SECRET_ACCESS_KEY} -X DELETE`);
  assert.equal((await host.run(["restore", "--unit=app", "--to=/root/now"])).code, 1);
  await host.ok(["restore", "--unit=app", "--to=/root/then", `--point-in-time=${before.toISOString()}`]);
  assert.equal(await host.readFile("/root/then/app/volumes/data/file"), "precious\n");
});

Deno.test("a killed backup resumes from Kopia's checkpoint without uploading that data again", async () => {
  await needTools("kopia");
  await using host = await Host.start();
  await host.init({ kopia: { upload_limit_kb: 2000 }, backup: { images: "none", capture: "direct" } });
  await host.docker(...RUN_APP);
  await host.docker("stop", "app");
  const data = host.volumePath("data");
  await host.sh(`for n in $(seq 40); do head -c 2M /dev/urandom >${data}/$n; done`);
  const hasty = `#!/bin/bash\nexec ${TOOLS}/bin/kopia "\${@/--checkpoint-interval=*/--checkpoint-interval=2s}"\n`;
  await host.writeFile("/usr/local/bin/hasty-kopia", hasty, 0o755);
  const killed = host.spawn(["backup"], { env: { KOPI_DOCKA_KOPIA: "/usr/local/bin/hasty-kopia" } });
  let savedBytes = 0;
  await waitFor(async () => {
    const listed: { incomplete?: string; rootEntry: { summ: { size: number } } }[] = JSON.parse(
      await host.kopia("snapshot", "list", "--all", "--json"),
    );
    savedBytes = Math.max(0, ...listed.filter((each) => each.incomplete).map((each) => each.rootEntry.summ.size));
    return savedBytes > 8e6;
  }, "a checkpoint");
  await killed.kill("SIGKILL");
  await killed.result;

  await host.writeConfig({ backup: { images: "none", capture: "direct" } });
  const [{ stored_bytes }] = (await host.json(["backup", "--wait"])).units;
  assert.ok(stored_bytes < 40 * 2 ** 21 - savedBytes + 1e6, `uploaded ${stored_bytes} after ${savedBytes}`);
  await host.ok(["restore", "--unit=app", "--to=/root/out"]);
  assert.deepEqual(await describeTree(host, "/root/out/app/volumes/data"), await describeTree(host, data));
});
