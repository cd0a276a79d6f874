import assert from "node:assert/strict";
import { dirname } from "node:path";
import { AS_USER, Guest } from "../rig/guest.ts";
import { TOOLS, waitFor } from "../rig/mod.ts";

const FILES = {
  "data.volume": "[Volume]\nVolumeName=data\n",
  "db.container": `[Container]
Image=localhost/busybox
ContainerName=db
Volume=data.volume:/data
EnvironmentFile=db.env
Network=none
[Service]
Restart=always
[Install]
WantedBy=default.target
`,
  "db.env": "EDITION=first\n",
  "db.container.d/more.conf": "[Container]\nEnvironment=MORE=yes\n",
  "web.container":
    "[Unit]\nRequires=db.service\nAfter=db.service\n[Container]\nImage=localhost/busybox\nContainerName=web\nNetwork=none\n",
  "blog.pod": "[Pod]\nPodName=blog\n",
  "posts.container": "[Container]\nImage=localhost/busybox\nContainerName=posts\nPod=blog.pod\nVolume=posts:/data\n",
};
const EVERYONE = "blog-infra db posts web wiki-app wiki-infra";
const LOOK = "podman exec db sh -c 'echo $EDITION $MORE $(cat /data/note)'";

for (const isRootless of [false, true]) {
  Deno.test(`Quadlets and a pod, on ${isRootless ? "rootless" : "rootful"} Podman`, async (t) => {
    await using guest = await Guest.start({ engine: "none" });
    if (isRootless) await guest.logIn();
    const systemctl = isRootless ? "systemctl --user" : "systemctl";
    const directory = isRootless ? "/home/tester/.config/containers/systemd" : "/etc/containers/systemd";
    const socket = `/run/${isRootless ? "user/1000/" : ""}podman/podman.sock`;
    const sh = (script: string, input?: string) => guest.sh(script, { ...isRootless && AS_USER, input });
    const running = () => sh("podman ps --format={{.Names}} | sort | xargs");
    const notes = () => sh("for name in db posts wiki-app; do podman exec $name cat /data/note; done | xargs");
    const writeNotes = (text: string) =>
      sh(`for name in db posts wiki-app; do podman exec $name sh -c 'echo ${text} >/data/note'; done`);
    const configure = (units = {}) => guest.writeConfig({ docker: { socket }, units });

    for (const [name, text] of Object.entries(FILES)) {
      // Nothing in the guest brings network-online.target up, which a user's Quadlet would wait for.
      const extra = /\.(container|pod|volume)$/.test(name) ? "[Quadlet]\nDefaultDependencies=false\n" : "";
      await sh(`mkdir -p ${dirname(`${directory}/${name}`)}; cat >${directory}/${name}`, text + extra);
    }
    await sh(`podman load --quiet --input ${TOOLS}/busybox-image/image.tar
      ${systemctl} daemon-reload; ${systemctl} start podman.socket web.service blog-pod.service posts.service
      podman pod create --name=wiki --infra-name=wiki-infra --publish=8080:80 ${isRootless ? "--userns=keep-id" : ""}
      podman run -d --pod=wiki --name=wiki-app --restart=always -v wiki:/data busybox`);
    assert.equal(await running(), EVERYONE);
    await writeNotes("saved");
    await configure();
    await guest.init();

    await t.step("each is a unit, and is saved cold through systemd", async () => {
      const before = await sh("podman inspect --format={{.Id}} db web posts");
      const { units } = await guest.json(["backup"]);
      assert.deepEqual(
        units.map(({ unit, consistency, warnings, left_out }) => [unit, consistency, ...warnings, ...left_out]),
        [["blog", "cold"], ["db", "cold"], ["web", "cold"], ["wiki", "cold"]],
      );
      assert.equal(await running(), EVERYONE);
      for (const id of (await sh("podman inspect --format={{.Id}} db web posts")).split("\n")) {
        assert.ok(!before.includes(id));
      }
    });

    await t.step("a Quadlet, and the one that requires it, come back after a kill", async () => {
      await configure({ db: { hooks: { before_source: { command: "touch /run/in-window; sleep 600" } } } });
      const backup = guest.spawn(["backup", "--unit=db"]);
      await waitFor(async () => !backup.running || await guest.exists("/run/in-window"), "the window", 600);
      assert.equal(await running(), "blog-infra posts wiki-app wiki-infra", backup.stderr);
      await backup.kill("SIGKILL");
      await waitFor(async () => !await guest.sh("sleep 1; ls /var/lib/kopi-docka/journal"), "the watcher", 600);
      assert.equal(await running(), EVERYONE);
      await configure();
      await guest.ok(["resume"]);
    });

    await t.step("a rollback brings back data, files and image, and an undo the later ones", async () => {
      const imageOfDb = () => sh("podman inspect --format={{.Image}} db");
      const first = await imageOfDb();
      await sh(`podman commit --quiet --pause=false db localhost/busybox
        echo EDITION=second >${directory}/db.env; sed -i s/yes/no/ ${directory}/db.container.d/more.conf
        ${systemctl} daemon-reload; ${systemctl} restart db.service; ${systemctl} start web.service`);
      const second = await imageOfDb();
      await writeNotes("later");
      await guest.ok(["restore", "--unit=db", "--unit=blog", "--yes"]);
      assert.deepEqual([await sh(LOOK), await imageOfDb(), await running()], ["first yes saved", first, EVERYONE]);
      assert.equal(await notes(), "saved saved later");
      assert.equal(await guest.sh(`find ${directory} -name '.kopi-docka*'`), "");
      await guest.ok(["restore", "--undo", "--unit=db", "--yes"]);
      assert.deepEqual([await sh(LOOK), await imageOfDb(), await running()], ["second no later", second, EVERYONE]);
    });

    await t.step("all comes back on an engine and a systemd that have nothing of it", async () => {
      await sh(`${systemctl} stop db.service blog-pod.service data-volume.service podman.socket podman.service
        podman pod rm --all --force --time=0`);
      await guest.sh(`rm -rf ${isRootless ? "/home/tester/.config" : directory} /var/lib/kopi-docka/replaced \\
        {/var/lib,/home/tester/.local/share}/containers/storage/volumes/*/.kopi-docka*`);
      await sh(
        `podman volume rm --all; podman rmi --all --force; ${systemctl} daemon-reload; ${systemctl} start podman.socket`,
      );
      await guest.ok(["restore", "--all", "--yes"]);
      assert.deepEqual([await sh(LOOK), await notes(), await running()], [
        "first yes saved",
        "saved saved saved",
        EVERYONE,
      ]);
      assert.equal(await sh(`${systemctl} is-active db web posts blog-pod | sort -u`), "active");
      assert.match(await sh("podman port wiki-infra"), /80\/tcp -> 0.0.0.0:8080/);
      await writeNotes("writable");
      if (isRootless) assert.equal(await guest.sh("find /home/tester/.config ! -user tester"), "");
    });
  });
}
