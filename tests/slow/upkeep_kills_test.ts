import assert from "node:assert/strict";
import { type Checkpoint, Checkpoints } from "../rig/checkpoints.ts";
import { describeTree, Host } from "../rig/mod.ts";

const onlyLatest = { latest: 1, daily: 0, weekly: 0, monthly: 0, annual: 0 };
const usb = { name: "usb", kopia_params: "filesystem --path /backup/usb" };
const backup = { images: "none" };

Deno.test("upkeep that is cut short loses nothing, and the next run finishes it", async (t) => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  await host.init({ backup, replicas: [usb] });
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  const data = host.volumePath("data");
  const replicate = ["replicate", "--replica=usb"];
  const configure = (more = {}) => host.writeConfig({ backup, replicas: [{ ...usb, retention: onlyLatest }], ...more });
  /** A new point, in the primary alone. */
  const backUp = async (): Promise<string> => {
    await host.sh(`head -c 300k /dev/urandom >${data}/file`);
    await configure({ replicas: [] });
    const { units } = await host.json(["backup"]);
    await configure();
    return units[0].backup_id;
  };
  const kill = async (args: string[], when: Checkpoint["when"], pattern: RegExp) => {
    const killed = checkpoints.once(when, pattern, () => run.kill("SIGKILL"));
    const run = host.spawn(args, { env: checkpoints.envWithKopia });
    await killed;
    assert.equal((await run.result).code, 137);
  };
  const wholePoints = async (...flags: string[]): Promise<string[]> =>
    (await host.json(["verify", "--read-percent=100", ...flags])).restore_points
      .map(({ backup_id }: { backup_id: string }) => backup_id);
  /** The backup id of each snapshot in a repository, or the type of one that has none. */
  const stored = async (path: string): Promise<string[]> => {
    const config = `--config-file=/root/${path.replaceAll("/", "-")}.config`;
    await host.kopia(config, "repository", "connect", "filesystem", `--path=${path}`, "--content-cache-size-mb=0");
    return JSON.parse(await host.kopia(config, "snapshot", "list", "--all", "--json"))
      .map(({ tags = {} }: { tags?: Record<string, string> }) => tags["tag:backup_id"] ?? tags["tag:type"]).sort();
  };
  const loseNewestFile = (repository: string) =>
    host.sh(`rm -f ${data}/file
      rm $(find ${repository}/p -type f -size +200k -printf '%T@ %p\\n' | sort | tail -1 | cut -d' ' -f2)`);
  const ids = [await backUp()];
  await host.ok(replicate);

  await t.step("a copy that is killed at any step leaves the replica's earlier point whole", async () => {
    ids.push(await backUp());
    await kill(replicate, "before", /snapshot migrate/);
    await kill(replicate, "after", /snapshot migrate/);
    await kill(replicate, "before", /--tags=type:recipe/);
    assert.deepEqual(await wholePoints("--replica=usb"), [ids[0]]);
    await kill(replicate, "after", /--tags=type:recipe/);
    assert.deepEqual(await wholePoints("--replica=usb"), ids);
  });

  await t.step("a renamed host does not take the parts of that copy for leftovers", async () => {
    await host.sh("hostname renamed");
    await host.ok(["prune", "--replica=usb"]).finally(() => host.sh(`hostname ${host.hostname}`));
    assert.deepEqual(await wholePoints("--replica=usb"), ids);
  });

  await t.step("the parts of a killed copy go once the replica has no use for their point", async () => {
    ids.push(await backUp());
    await kill(replicate, "before", /--tags=type:recipe/);
    ids.push(await backUp());
    await host.ok(replicate);
    assert.deepEqual(await stored("/backup/usb"), [ids[3], ids[3]]);
    assert.deepEqual(await stored(host.repository), ids.flatMap((id) => [id, id]));
  });

  await t.step("a killed prune leaves whole points, and does not finish on one that was pinned since", async () => {
    await configure({ retention: onlyLatest });
    await kill(["prune"], "before", /snapshot delete/);
    assert.deepEqual(await wholePoints(), ids);
    await host.ok(["pin", "--unit=app", `--at=${ids[0]}`]);
    // What a prune of thousands of snapshots leaves between two calls: recipes go first.
    const tags = ["--tags=type:recipe", `--tags=backup_id:${ids[1]}`];
    const [recipe] = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", ...tags));
    await host.kopia("snapshot", "delete", "--delete", recipe.id);
    await kill(["prune"], "after", /snapshot delete/);
    await host.ok(["prune"]);
    assert.deepEqual(await stored(host.repository), [ids[0], ids[0], ids[3], ids[3]]);
    assert.deepEqual(await wholePoints(), [ids[0], ids[3]]);
  });

  await t.step("repair gives nothing up when the copy from a replica breaks off", async () => {
    const saved = await describeTree(host, data);
    await loseNewestFile(host.repository);
    checkpoints.handler = ({ text }) => /snapshot migrate/.test(text) ? { status: 500, message: "cut off" } : undefined;
    const { code, stderr } = await host.run(["repair", "--yes"], { env: checkpoints.envWithKopia });
    assert.equal(code, 1);
    assert.match(stderr, /The rest stays marked as damaged/);
    assert.doesNotMatch(await host.kopia("snapshot", "list", "--all", "--json"), /kopi-docka-incomplete/);
    const before = await stored(host.repository);
    await host.ok(["repair", "--yes"]);
    assert.deepEqual(await stored(host.repository), before, "one snapshot for each part");
    await host.ok(["restore", "--unit=app", "--yes"]);
    assert.deepEqual(await describeTree(host, data), saved);
  });

  await t.step("it does give up what the replica has lost too", async () => {
    for (const repository of [host.repository, "/backup/usb"]) await loseNewestFile(repository);
    const { code, stderr } = await host.run(["repair", "--yes"]);
    assert.equal(code, 1);
    assert.match(await host.kopia("snapshot", "list", "--all", "--json"), /kopi-docka-incomplete/, stderr);
  });
});
