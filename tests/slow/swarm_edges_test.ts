import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { type Host, waitFor } from "../rig/mod.ts";
import { inTask, startSwarm, until } from "../rig/swarm.ts";

/** A service with a volume of its own name at /data. */
function create(host: Host, name: string, options = "", command = ""): Promise<string> {
  const mount = options.includes("--mount") ? "" : `--mount=source=${name},target=/data`;
  return host.sh(`docker service create -d --no-resolve-image --name=${name} ${mount} ${options} busybox ${command}`);
}

function inStack(stack: string): string {
  return `--label=com.docker.stack.namespace=${stack} --container-label=com.docker.stack.namespace=${stack} ` +
    `--mount=source=${stack},target=/data`;
}

async function backUp(host: Host, unit: string): Promise<string> {
  const { units: [{ consistency, warnings }] } = await host.json(["backup", `--unit=${unit}`]);
  return `${consistency} ${warnings.join("\n")}`;
}

async function restore(host: Host, unit: string, ...options: string[]): Promise<string> {
  return (await host.json(["restore", `--unit=${unit}`, "--yes", ...options])).units[0].warnings.join("\n");
}

async function step(t: Deno.TestContext, host: Host, name: string, run: () => Promise<void>): Promise<void> {
  await t.step(name, run);
  await host.sh("docker service ls -q | xargs -r docker service rm");
  await waitFor(async () => !await host.docker("ps", "--all", "--quiet"), "the tasks to go");
}

const inspect = (host: Host, service: string, field: string): Promise<string> =>
  host.docker("service", "inspect", `--format={{${field}}}`, service);

Deno.test("Swarm services that are between tasks, finished, or half updated", async (t) => {
  await using host = await startSwarm();
  await host.init();
  const read = (volume: string): Promise<string> => host.sh(`cat ${host.volumePath(volume)}/file`);
  const write = (volume: string, text: string) => host.writeFile(`${host.volumePath(volume)}/file`, text);

  await step(t, host, "one that is between two restarts is scaled to 0 by a backup and by a restore", async () => {
    await create(host, "loop", "--replicas=2 --restart-delay=1h --update-parallelism=0");
    await until(host, "loop 2/2");
    await write("loop", "saved");
    await backUp(host, "loop");
    const crash = async (): Promise<void> => {
      await host.sh("docker kill $(docker ps -q)");
      await waitFor(async () => (await host.sh("docker ps -aq -f status=created | wc -l")) === "2", "the next tasks");
    };
    await using checkpoints = await Checkpoints.start(host);
    const replicasDuring = async (...command: string[]): Promise<string[]> => {
      const seen: string[] = [];
      checkpoints.handler = async ({ when, text }) => {
        if (when !== "after" || !/POST .*\/services\/\w+\/update/.test(text)) return;
        seen.push(await inspect(host, "loop", ".Spec.Mode.Replicated.Replicas"));
      };
      await host.ok(command, { env: checkpoints.env });
      await until(host, "loop 2/2");
      return [...new Set(seen)];
    };
    await crash();
    assert.deepEqual(await replicasDuring("backup"), ["0", "2"]);
    await write("loop", "later");
    await crash();
    assert.deepEqual(await replicasDuring("restore", "--unit=loop", "--yes"), ["0", "2"]);
    assert.equal(await read("loop"), "saved");
  });

  await step(t, host, "one that finished is not run again on the restored data", async () => {
    await create(host, "seed_db", inStack("seed"));
    await create(host, "seed_init", `${inStack("seed")} --restart-condition=none`, "sh -c 'echo seeded > /data/file'");
    await waitFor(async () => /Complete/.test(await host.docker("service", "ps", "seed_init")));
    await until(host, "seed_db 1/1, seed_init 0/1");
    await write("seed", "orders");
    assert.equal(await backUp(host, "seed"), "cold ");
    assert.equal(await restore(host, "seed"), "");
    await until(host, "seed_db 1/1, seed_init 0/1");
    await host.docker("service", "rm", "seed_db", "seed_init");
    await waitFor(async () => !await host.docker("ps", "--all", "--quiet"));
    assert.match(await restore(host, "seed"), /^The service seed_init is created, with 0 replicas, because it had fin/);
    await until(host, "seed_db 1/1, seed_init 0/0");
    assert.equal(await read("seed"), "orders");
  });

  await step(t, host, "a point from a paused update has the spec that was serving", async () => {
    await create(host, "stuck", "--update-order=start-first --restart-delay=1h --health-cmd=true --health-interval=1s");
    await until(host, "stuck 1/1");
    await host.sh("docker service update -d --no-resolve-image --args=false stuck");
    await waitFor(async () => await inspect(host, "stuck", ".UpdateStatus.State").catch(() => "") === "paused");
    await write("stuck", "saved");
    assert.match(await backUp(host, "stuck"), /^crash-consistent .*update of its service is unfinished/);
    await write("stuck", "later");
    await restore(host, "stuck");
    assert.equal(await inTask(host, "stuck", "cat /data/file"), "saved");
    await restore(host, "stuck", "--undo");
    assert.equal(await inTask(host, "stuck", "cat /data/file"), "later");
  });

  await step(t, host, "an undo of one service has its spec, and a restore says where it would not", async () => {
    await create(host, "zero_db", `${inStack("zero")} --env=EDITION=first`);
    await create(host, "zero_web", inStack("zero").replace("source=zero", "source=web"));
    await until(host, "zero_db 1/1, zero_web 1/1");
    await write("zero", "saved");
    await backUp(host, "zero");
    await host.sh("docker service update -d --no-resolve-image --env-add=EDITION=second zero_db");
    await waitFor(async () => await inTask(host, "zero_db", "echo $EDITION").catch(() => "") === "second");
    await restore(host, "zero", "--service=db");
    assert.equal(await inTask(host, "zero_db", "echo $EDITION"), "first");
    await restore(host, "zero", "--undo");
    assert.equal(await inTask(host, "zero_db", "echo $EDITION"), "second");

    await host.sh("docker service scale -d zero_db=0 zero_web=0");
    // Swarm may keep the container of a task that ended earlier.
    await waitFor(async () => !await host.sh("docker container prune --force >/dev/null; docker ps --all --quiet"));
    const { units: [{ state, warnings }] } = await host.json(["status", "--unit=zero"]);
    assert.equal(state, "skipped");
    assert.match(warnings.join("\n"), /^its services have no task on this node[^\n]*$/);
    await create(host, "other");
    await until(host, "other 1/1, zero_db 0/0, zero_web 0/0");
    assert.match((await host.json(["backup"])).warnings.join("\n"), /^zero has no task on this node any more/m);
    assert.match(await restore(host, "zero"), /^The service zero_db has no task here, so an undo [^\n]*$/);
  });
});

Deno.test("Swarm services that scaling would harm, or that something else scales", async (t) => {
  await using host = await startSwarm();
  await host.init();

  await step(t, host, "volumes named after a task, and limited restarts, are paused", async () => {
    await create(host, "named", "'--mount=source=of-{{.Task.ID}},target=/data'");
    await create(host, "once", "--restart-condition=none");
    await create(host, "twice", "--restart-max-attempts=1");
    await until(host, "named 1/1, once 1/1, twice 1/1");
    const before = await host.running();
    assert.match(await backUp(host, "named"), /^crash-consistent .*named after the task.*would come back without/s);
    assert.match(await backUp(host, "once"), /^crash-consistent .*its restarts are limited/);
    assert.match(await backUp(host, "twice"), /^crash-consistent .*its restarts are limited/);
    assert.deepEqual(await host.running(), before);
  });

  await step(t, host, "volumes named after slots are scaled, unless the slots have a gap", async () => {
    await create(host, "slots", "--replicas=2 --restart-delay=1h '--mount=source=slot-{{.Task.Slot}},target=/data'");
    await until(host, "slots 2/2");
    assert.equal(await backUp(host, "slots"), "cold ");
    await host.sh("docker kill $(docker ps -q -f name=slots.1)");
    await until(host, "slots 1/2");
    await host.sh("docker service scale -d slots=1");
    await until(host, "slots 1/1");
    const before = await host.running();
    assert.match(before.join(), /^slots\.2\.\w+$/);
    assert.match(await backUp(host, "slots"), /^crash-consistent .*named after the task or its slot/);
    assert.deepEqual(await host.running(), before);
  });

  await step(t, host, "a task that was killed is named, and so is a label on the service", async () => {
    await create(host, "hard", "--stop-grace-period=1s --label=kopi-docka.schedule=hourly", "sleep 9999");
    await until(host, "hard 1/1");
    const said = await backUp(host, "hard");
    assert.match(said, /hard\.1\.\w+ did not stop in time and was killed/);
    assert.match(said, /The label kopi-docka.schedule is on the service hard and not on its containers/);
  });

  await step(t, host, "a deployment during the stop fails the backup at once, and stays", async () => {
    await create(host, "busy");
    await until(host, "busy 1/1");
    await using checkpoints = await Checkpoints.start(host);
    const backup = host.spawn(["backup", "--unit=busy"], { env: checkpoints.env });
    await checkpoints.once("after", /POST .*\/services\/\w+\/update/, async () => {
      await host.sh("docker service scale -d busy=2");
      await until(host, "busy 2/2");
    });
    const { code, stderr } = await backup.result;
    assert.equal(code, 1);
    assert.match(stderr, /Something deployed or scaled the service busy while it was being stopped/);
    await until(host, "busy 2/2");
  });
});
