// Nights on which Kopia does not walk a large source, because the last part has nearly all of it.
import assert from "node:assert/strict";
import { describeTree, Host, needTools, TOOLS } from "../rig/mod.ts";

const DATA = "/srv/data";
const SET_UP = `mkdir -p ${DATA}/work/{a/x,b/x,empty}; cd ${DATA}
  for n in $(seq 60); do mkdir -p ballast/$n; (cd ballast/$n; seq 1200 | xargs touch); done
  cd work; echo one >a/x/f; echo two >b/x/f; touch -r a/x/f b/x/f; touch -r a/x b/x; echo old >a/1.log; echo new >a/2.tmp
  echo linked >first; ln first b/second; ln first /srv/outside; ln -s first link; mkfifo pipe
  truncate -s 3M holes; echo red >colour; setfattr -n user.colour -v red colour`;

const CHANGES = {
  "nothing": ":",
  "an edit that keeps size and time": "touch -r a/x/f /srv/time; echo uno >a/x/f; touch -r /srv/time a/x/f",
  "two directories that look alike are swapped": "mv a c; mv b a; mv c b",
  "a write through a name outside the source": "echo changed >/srv/outside",
  "attributes come and go": "setfattr -x user.colour colour; setfattr -n user.new -v 1 a/x/f; setfacl -m u:7:r empty",
  "names go, come and change their type": "rm link pipe; rmdir empty; touch empty; mkdir link; ln -s x a/to-x",
  "the top's mode and owner": "chmod 710 ..; chown 5:6 ..",
  "nothing, after all that": ":",
};

Deno.test("a large source with few changes is saved from its last part, exactly", async (t) => {
  await needTools("kopia");
  await using host = await Host.start();
  await host.init({ backup: { images: "none", exclude_patterns: ["*.log"] } });
  await host.sh(SET_UP);
  await host.docker("run", "--detach", "--name=app", "--network=none", `--volume=${DATA}:/data`, "busybox");
  await host.ok(["backup"]);

  /** Compares the new point with the source, and returns what the backup said. */
  async function backUp(excluded: RegExp, env = {}) {
    await host.sh("sleep 0.1");
    const { stdout, stderr } = await host.ok(["--log-level=DEBUG", "backup", "--json"], { env });
    await host.ok(["restore", "--unit=app", "--to=/root/out", "--path=/data/work"]);
    const live = Object.entries(await describeTree(host, `${DATA}/work`)).filter(([path]) => !excluded.test(path));
    assert.deepEqual(await describeTree(host, `/root/out/app/host${DATA}/work`), Object.fromEntries(live));
    await host.sh("rm -r /root/out");
    const { rootEntry } = JSON.parse(await host.kopia("snapshot", "list", "--json", "--tags=type:bind")).at(-1);
    assert.equal(`${rootEntry.mode} ${rootEntry.uid ?? 0}`, await host.sh(`stat -c '0%a %u' ${DATA}`));
    assert.ok(rootEntry.summ.files > 72_000);
    return { isWalked: !stderr.includes("Kopia does not walk it"), warnings: JSON.parse(stdout).units[0].warnings };
  }

  for (const [name, change] of Object.entries(CHANGES)) {
    await t.step(name, async () => {
      await host.sh(change, { cwd: `${DATA}/work` });
      assert.deepEqual(await backUp(/\.log$/), { isWalked: false, warnings: [] });
    });
  }

  await t.step("other excludes of the same size are not taken for no change", async () => {
    await host.writeConfig({ backup: { images: "none", exclude_patterns: ["*.tmp"] } });
    assert.deepEqual(await backUp(/\.tmp$/), { isWalked: true, warnings: [] });
  });

  await t.step("where Kopia cannot use the last part, the same run reads everything", async () => {
    const script = `#!/bin/sh
      case "$*" in *root.kopia-entry*) echo "upload error: invalid object: content not found" >&2; exit 1;; esac
      exec ${TOOLS}/bin/kopia "$@"`;
    await host.writeFile("/srv/kopia.sh", script, 0o755);
    const { warnings } = await backUp(/\.tmp$/, { KOPI_DOCKA_KOPIA: "/srv/kopia.sh" });
    assert.match(warnings.join("\n"), /^The last backup of \/srv\/data could not be built on: .*; trying again$/);
  });

  await t.step("a name that Kopia cannot hold is saved, and kept on the next night", async () => {
    await host.sh(String.raw`echo odd >$'b/caf\xe9'; echo odd >b/7.kopia-entry`, { cwd: `${DATA}/work` });
    for (const _night of [1, 2]) assert.deepEqual((await backUp(/\.tmp$/)).warnings, []);
  });
});
