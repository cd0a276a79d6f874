import assert from "node:assert/strict";
import { ROUTES } from "../../src/web/api/routes.ts";
import { killMatching, processesOf } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { Host, PASSWORD, waitFor } from "../rig/mod.ts";
import { Api, apiPath, ask, newToken, startWeb } from "../rig/web.ts";

Deno.test("the web page's API", async (t) => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" }, units: { tarred: { format: "tar" } } });
  for (const name of ["app", "tarred"]) {
    await host.docker("run", "--detach", `--name=${name}`, "--network=none", `--volume=${name}:/data`, "busybox");
    await host.sh(
      `cd ${host.volumePath(name)}; mkdir -p 'a dir/inner'; echo old >note; head -c 30M /dev/urandom >'a dir/large'
      : >'a dir/inner/empty'; ln -s large 'a dir/link'; echo odd >'100% "é"'; echo latin >$'caf\\xe9'`,
    );
  }
  const data = host.volumePath("app");
  await using checkpoints = await Checkpoints.start(host);
  const start = () => startWeb(host, [], { env: checkpoints.envWithKopia });
  let server = await start();
  const api = new Api(host, await newToken(host, "operate"));
  const note = () => host.docker("exec", "app", "cat", "/data/note");
  let backup_id = "";

  await t.step("POST /backups starts one, and /status then is what status --json prints", async () => {
    assert.equal((await api.get("/status")).ok, false);
    const run = await api.run("/backups");
    assert.deepEqual([run.state, run.origin, run.results.map(({ unit }) => unit).sort()], ["succeeded", "page", [
      "app",
      "tarred",
    ]]);
    backup_id = run.results[0].backup_id;
    const ageless = (status: object) => JSON.stringify(status).replace(/"age_seconds":\d+/g, "");
    assert.equal(ageless(await api.get("/status")), ageless(await host.json(["status"])));
  });

  await t.step(
    "a backup from the terminal shows at once, and once; so does a kind of run that it does not know",
    async () => {
      await host.writeFile(`${data}/note`, "new\n");
      await host.ok(["backup", "--unit", "app"]);
      assert.equal((await api.get("/unit", { unit: "app" })).points.length, 2);
      await host.sh(`cd /var/lib/kopi-docka/history/*/runs; first=$(ls | head -1)
      sed 's/"backup"/"defragment"/; s/"run_id": "2/"run_id": "1/; s/"started_at": "2/"started_at": "1/' $first >1.json`);
      const { runs } = await api.get("/runs");
      assert.deepEqual(runs.map(({ kind, origin }) => `${kind} ${origin}`), [
        "backup script",
        "backup page",
        "defragment null",
      ]);
      assert.equal((await api.get(`/runs/${runs[0].id}`)).log[0].text, "Backing up");
      await host.sh("rm /var/lib/kopi-docka/history/*/runs/1.json");
    },
  );

  await t.step("each answer is as the OpenAPI document says, and none has the password", async () => {
    const [{ points: [, second] }, { runs: [run] }] = [await api.get("/unit", { unit: "app" }), await api.get("/runs")];
    const place = { unit: "app", backup_id, source: "volumes/app" };
    const queries = {
      "/unit": { unit: "app" },
      "/files": place,
      "/versions": { ...place, path: "note" },
      "/changes": { unit: "app", from: backup_id, to: second.backup_id },
    };
    const answers = {};
    for (const { path, output } of ROUTES.filter(({ method, output }) => method === "GET" && output)) {
      answers[path] = await api.get(path.replace(":id", run.id), queries[path]);
      output.parse(answers[path]);
    }
    assert.ok(!JSON.stringify(answers).includes(PASSWORD));
    assert.deepEqual(answers["/versions"].versions.map(({ backup_ids }) => backup_ids), [[backup_id], [
      second.backup_id,
    ]]);
    assert.deepEqual(answers["/changes"].changes.map(({ path }) => path), ["volumes/app/note"]);
    assert.deepEqual(answers["/unit"].sources.map(({ name, role }) => [name, role]), [["app", "own"]]);
  });

  for (const unit of ["app", "tarred"]) {
    await t.step(`files and directories of ${unit} download as they were`, async () => {
      const place = { unit, backup_id, source: `volumes/${unit}` };
      const { entries } = await api.get("/files", place);
      const contents = await Array.fromAsync(entries.slice(1), async ({ path }) => {
        const headers = await api.download({ ...place, path }, "/root/file");
        assert.match(headers["content-disposition"], /^attachment; filename="[\w.-]+"; filename\*=UTF-8''[\w%.-]+$/);
        assert.equal(headers["content-type"], "application/octet-stream");
        return await host.readFile("/root/file");
      });
      assert.deepEqual(contents, ["odd\n", "latin\n", "old\n"]);
      await api.download({ ...place, path: "a dir/inner/empty" }, "/root/file");
      assert.equal(await host.readFile("/root/file"), "");
      await api.download({ ...place, path: "a dir" }, "/root/part.tar");
      await api.download(place, "/root/whole.tar");
      await host.sh(`rm -rf part whole; mkdir part whole; tar -xf part.tar -C part; tar -xf whole.tar -C whole
        for copy in part 'whole/a dir'; do diff -r --no-dereference "$copy" '${host.volumePath(unit)}/a dir'; done`);
      for (const [path, status] of [["../../../etc/passwd", 404], ["a dir/link", 400]] as const) {
        assert.equal((await ask(host, apiPath("/download", { ...place, path }), { token: api.token })).status, status);
      }
    });
  }

  await t.step("a download that is given up ends its Kopia", async () => {
    const url = apiPath("/download", { unit: "app", backup_id, source: "volumes/app", path: "a dir/large" });
    await host.sh(`curl -s -H 'Authorization: Bearer ${api.token}' 'http://127.0.0.1:8790${url}' | head -c 1 || true`);
    await waitFor(() => !processesOf(host).some(({ command }) => command.includes(" show ")), "Kopia to end", 20);
  });

  await t.step("a tar whose Kopia dies never looks whole", async () => {
    const url = apiPath("/download", { unit: "app", backup_id, source: "volumes/app" });
    const fetching = host.exec([
      "bash",
      "-o",
      "pipefail",
      "-c",
      `curl -s --oauth2-bearer ${api.token} 'http://127.0.0.1:8790${url}' |
      { head -c 1 >begun; until [ -e killed ]; do sleep 0.1; done; cat >/dev/null; }`,
    ]);
    await waitFor(() => host.readFile("/root/begun"));
    await killMatching(host, /bin\/kopia .*--mode=tar/);
    await host.writeFile("/root/killed", "");
    assert.equal((await fetching).code, 18, "curl's code for a transfer that was cut short");
  });

  await t.step("a name is never taken for a flag, and a source is never a place to write", async () => {
    const run = await api.run("/backups", { units: ["--dry-run"] });
    assert.deepEqual([run.state, run.dry_run], ["failed", false]);
    const { state, log } = await api.run("/restore-plans", { unit: "app", backup_id, sources: ["/root"] });
    assert.deepEqual([state, log.at(-1).text], ["failed", `"/root" is no source of app`]);
  });

  await t.step("a cancelled backup starts its container again", async () => {
    const id = Promise.withResolvers<string>();
    const cancelled = checkpoints.once("after", /\/stop/, async () => api.start(`/runs/${await id.promise}/cancel`));
    id.resolve(api.start("/backups", { units: ["app"] }));
    await cancelled;
    assert.equal((await api.ended(await id.promise)).state, "cancelled");
    assert.deepEqual(await host.running(), ["app", "tarred"]);
  });

  const request = () => ({ unit: "app", backup_id });
  const planned = async () => (await api.run("/restore-plans", request())).restore_plan.fingerprint;
  const restore = (plan: string) => api.start("/restores", { ...request(), confirm: "app", plan });

  await t.step("a plan that has changed does not run, not even by its first part", async () => {
    const [steps] = (await planned()).split(".");
    await host.docker("rm", "--force", "app");
    await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=app:/data", "busybox");
    const run = await api.ended(await restore(steps));
    assert.deepEqual([run.state, await note()], ["outdated", "new"]);
  });

  await t.step(
    "the server is killed in the middle of a restore, which ends well; the next server undoes it",
    async () => {
      const [steps] = (await planned()).split(".");
      await host.writeFile(`${data}/written-since`, "the first part of a fingerprint accepts this");
      const killed = checkpoints.once("after", /\/stop/, async () => {
        await server.kill();
        await waitFor(() => !server.running);
        assert.deepEqual(await host.running(), ["tarred"]);
      });
      const id = await restore(steps);
      await killed;
      await waitFor(async () => await note() === "old");
      server = await start();
      const run = await api.ended(id);
      assert.deepEqual([run.state, run.results[0].success], ["succeeded", true]);
      assert.deepEqual(await host.running(), ["app", "tarred"]);

      const { fingerprint: plan } = (await api.run("/undo-plans", { unit: "app" })).undo_plan;
      const undo = (plan: string) => api.run("/undos", { unit: "app", confirm: "app", plan });
      assert.equal((await undo("0".repeat(16))).state, "outdated");
      assert.deepEqual([(await undo(plan)).state, await note()], ["succeeded", "new"]);
      assert.ok(await host.exists(`${data}/written-since`));
    },
  );

  await t.step("a verify and a drill run, and one that is killed says so", async () => {
    for (const route of ["/verifications", "/drills"]) {
      assert.equal((await api.run(route, { units: ["app"] })).state, "succeeded");
    }
    const verify = Promise.withResolvers<{ kill(): Promise<void> }>();
    const killed = checkpoints.once("before", /snapshot list/, async () => (await verify.promise).kill());
    verify.resolve(host.spawn(["verify"], { env: checkpoints.envWithKopia }));
    await killed;
    await waitFor(async () => (await api.get("/runs")).runs[0].state === "killed");
  });
});
