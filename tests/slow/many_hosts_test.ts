import assert from "node:assert/strict";
import { CHECKOUT, describeTree, Host, needTools, startS3 } from "../rig/mod.ts";

const PROXY = ["deno", "run", "--no-config", "--allow-all", `${CHECKOUT}/tests/rig/s3-proxy.ts`];
const retention = { latest: 2, daily: 0, weekly: 0, monthly: 0, annual: 0 };

Deno.test("four hosts back up, prune and maintain one S3 repository at once, through an epoch and faults", async () => {
  await needTools("gofakes3");
  await using stack = new AsyncDisposableStack();
  const hosts = await Promise.all([0, 1, 2, 3].map(async (n) => stack.use(await Host.start({ hostname: `host${n}` }))));
  const owner = hosts[0]!;
  const s3 = await startS3(owner, { port: 9001 });
  const socket = `${owner.shared}/s3.sock`;
  const proxy = await owner.startServer([...PROXY, "serve", socket, "9001"], { ready: "listening" });
  const join = async (host: Host) => {
    Object.assign(host.env, s3.env);
    await host.startServer([...PROXY, "relay", socket, "9000"], { port: 9000 });
    await host.init({
      kopia: { kopia_params: s3.params.replace("9001", "9000") },
      retention,
      backup: { images: "none" },
    });
    await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  };
  await join(owner);
  const shortEpochs = ["--epoch-min-duration=10m", "--epoch-refresh-frequency=1m", "--epoch-advance-on-count=10"];
  await owner.ok(["kopia", "--", "repository", "set-parameters", ...shortEpochs]);
  await Promise.all(hosts.slice(1).map(join));

  const trees = new Map<string, unknown>();
  const round = (maintain: boolean) =>
    Promise.all(hosts.map(async (host, n) => {
      if (maintain && host === owner) await host.ok(["repo-maintenance"]);
      await host.sh(`head -c 50k /dev/urandom >${host.volumePath("data")}/$RANDOM`);
      const { backup_id } = (await host.json(["backup"])).units[0];
      trees.set(`host${n} ${backup_id}`, await describeTree(host, host.volumePath("data")));
    }));
  await round(false);
  // Kopia takes no epoch shorter than ten minutes, and measures it by the times of its blobs.
  await owner.sh(`touch -d '-20 minutes' ${s3.directory}/backups/xn0_*`);
  await round(true);
  await owner.sh(`touch ${socket}.faults`);
  await round(true);
  await owner.sh(`rm ${socket}.faults`);
  assert.match(proxy.stdout, /hid an object/);
  assert.match(proxy.stdout, /injected an error/);
  await owner.ok(["repo-maintenance"]);
  assert.ok((await owner.json(["repo-status"])).index_epoch >= 1);

  const points: { host: string; backup_id: string }[] = (await owner.json(["list", "--snapshots"])).restore_points;
  assert.deepEqual(
    points.map(({ host, backup_id }) => `${host} ${backup_id}`).sort(),
    [...trees.keys()].slice(4).sort(),
  );
  await Promise.all(hosts.map(async (host, n) => {
    for (const { backup_id } of points.filter((point) => point.host === `host${n}`)) {
      await host.ok(["restore", "--unit=app", `--at=${backup_id}`, `--to=/root/${backup_id}`]);
      assert.deepEqual(
        await describeTree(host, `/root/${backup_id}/app/volumes/data`),
        trees.get(`host${n} ${backup_id}`),
      );
    }
  }));
});
