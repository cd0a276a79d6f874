import assert from "node:assert/strict";
import { Installed } from "../rig/image.ts";
import { CONFIG_FILE, Host, PROGRAM, waitFor } from "../rig/mod.ts";
import { Api, ask, newToken } from "../rig/web.ts";

const startApp = (host: Host) => host.docker("run", "--detach", "--name=app", "--volume=data:/data", "busybox");

Deno.test("under real systemd, the page's service answers, and a run outlives its restart", async () => {
  await using host = await Host.start({ images: ["busybox", "systemd"] });
  const hook = `touch ${host.shared}/held; while [ -e ${host.shared}/held ]; do sleep 0.1; done`;
  await host.writeFile(`${host.shared}/hook`, `#!/bin/sh\n${hook}\n`, 0o700);
  await host.init({ backup: { images: "none", hooks: { pre_backup: `${host.shared}/hook` } } });
  await startApp(host);
  const api = new Api(host, await newToken(host, "operate"));
  const shared = ["/run/docker.sock", "/var/lib/docker/volumes", "/var/cache/kopi-docka", "/var/lib/kopi-docka"];
  await host.docker(
    ...["run", "--detach", "--name=systemd", "--label=kopi-docka.skip=true", "--network=host", "--cap-add=SYS_ADMIN"],
    ...["--security-opt=seccomp=unconfined", "--cgroupns=private", "--tmpfs=/run", "--tmpfs=/tmp"],
    ...[...shared, PROGRAM, CONFIG_FILE, host.shared].map((path) => `--volume=${path}:${path}`),
    "systemd",
  );
  const inside = (script: string) => host.docker("exec", "systemd", "sh", "-ec", script);
  await waitFor(async () => /running|degraded/.test(await inside("systemctl is-system-running || true")));
  assert.match(await inside("kopi-docka write-units --web"), /enable --now .*kopi-docka-web.service/);
  assert.match(await inside("kopi-docka write-units"), /kopi-docka-web.service/);
  assert.equal(await inside("systemd-analyze verify /etc/systemd/system/kopi-docka-web.service 2>&1"), "");
  await inside("systemctl daemon-reload; systemctl enable --now kopi-docka-web.service");

  const id = await api.start("/backups");
  await waitFor(() => host.exists(`${host.shared}/held`));
  await inside("systemctl restart kopi-docka-web.service");
  await host.sh(`rm ${host.shared}/held`);
  assert.equal((await api.ended(id)).state, "succeeded");

  await inside("systemctl start --no-block kopi-docka-backup.service");
  await waitFor(() => host.exists(`${host.shared}/held`));
  const { runs: [scheduled] } = await api.get("/runs");
  assert.deepEqual([scheduled.origin, scheduled.state], ["schedule", "running"]);
  await host.sh(`rm ${host.shared}/held`);
  assert.equal((await api.ended(scheduled.id)).state, "succeeded");
});

Deno.test("the image serves the page, and backs up from it", async () => {
  await using host = await Host.start();
  await startApp(host);
  const image = await Installed.on(host);
  await image.init({ backup: { images: "none" } });
  const api = new Api(host, (await image.json(["web-token", "--role", "operate"])).token);
  await image.compose(["--profile", "web", "up", "--detach", "web"]).succeeded();
  await waitFor(async () => (await ask(host, "/page.js")).status === 200);
  const { state, results } = await api.run("/backups");
  assert.deepEqual([state, results.map(({ unit, consistency }) => [unit, consistency])], ["succeeded", [[
    "app",
    "cold",
  ]]]);
  await image.compose(["--profile", "web", "stop", "web"]).succeeded();
  assert.equal((await host.inspect("kopi-docka-web-1")).State.ExitCode, 0);
});
