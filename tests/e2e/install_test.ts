import assert from "node:assert/strict";
import { CHECKOUT, Host, needTools, PROGRAM, SYSTEM_PATH, TOOLS } from "../rig/mod.ts";

const ADDRESS = "http://127.0.0.1:8000";
const FILE = `kopi-docka-linux-${Deno.build.arch}`;

Deno.test("install.sh", async (t) => {
  await needTools("deno-licence");
  await using host = await Host.start();
  const plain = { env: { PATH: SYSTEM_PATH } };
  const building = { env: { KOPI_DOCKA_TOOLS: TOOLS, DENO_DIR: Deno.env.get("DENO_DIR") } };
  const install = (args: string) =>
    host.exec(["sh", "-c", `curl -fsS ${ADDRESS}/install.sh | sh -s -- ${args}`], plain);
  const backUpWith = async (program: string) => {
    const { units } = JSON.parse(await host.output([program, "backup", "--json"], plain));
    assert.deepEqual([units.length, units[0].unit, units[0].success], [1, "note", true]);
  };

  // A repository of the working tree as it is, committed or not. Builds take the tools' locks.
  await host.sh(`mount -o remount,bind,rw '${TOOLS}'; mkdir /srv/source; cd /srv/source
    cp -r '${CHECKOUT}'/{deno.json,deno.lock,install.sh,LICENSE,.gitignore,scripts,src} .
    git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm Source`);
  await host.docker("run", "--detach", "--name=note", "--volume=note:/data", "busybox", "idle", "echo a >/data/a");
  await host.init();
  await host.sh(`rm ${PROGRAM}`);

  await t.step("a release has the file, its checksums and the licences of what it holds", async () => {
    const build = await host.start(
      ["/srv/source/scripts/build", "--release", "--files-only", Deno.build.arch],
      building,
    ).succeeded();
    assert.match(build.stderr, /cannot download its runtime.*packing a self-unpacking file|, compiled,/);
    const checked = await host.sh("cd /srv/source/dist/release; sha256sum --check SHA256SUMS | sort");
    assert.equal(checked, `NOTICES: OK\ninstall.sh: OK\n${FILE}: OK`);
    const notices = await host.readFile("/srv/source/dist/release/NOTICES");
    for (const part of ["Deno", "zod@", "github.com/kopia/kopia", "Go "]) {
      assert.match(notices, new RegExp(`= ${part}.* =+\n\n[^=]*(MIT|Apache|Redistribution)`));
    }
    await host.sh("mv /srv/source/dist/release /srv/release");
    await host.startServer("exec python3 -m http.server -b 127.0.0.1 -d /srv/release 8000", { port: 8000 });
  });

  await t.step("cut off at any line, it does nothing", async () => {
    const leftBehind = await host.sh(`last=$(wc -l </srv/release/install.sh)
      for lines in $(seq $((last - 1))); do
        head -n $lines /srv/release/install.sh | sh -s -- --from /srv/release --prefix /opt/cut 2>/dev/null || true
      done; find /opt -path "/opt/cut*"`);
    assert.equal(leftBehind, "");
  });

  await t.step("piped from an HTTP server, it installs a program that backs up", async () => {
    const { code, stdout, stderr } = await install(`--from ${ADDRESS}/`);
    assert.equal(code, 0, stderr);
    assert.match(stdout, /^Installed \/usr\/local\/bin\/kopi-docka: kopi-docka \d/);
    await backUpWith(PROGRAM);
  });

  await t.step("a bad checksum, address or argument changes nothing", async () => {
    await host.sh(`mkdir /srv/release/bad; cd /srv/release/bad; cp ../SHA256SUMS .; echo 'touch /opt/ran' >${FILE}`);
    const state = () => host.sh(`ls -Ai /usr/local/bin /opt`);
    const before = await state();
    for (
      const [args, code, message] of [
        [`--from ${ADDRESS}/bad`, 1, /does not match its SHA-256/],
        [`--from ${ADDRESS}/missing`, 1, /Cannot get SHA256SUMS/],
        ["--from-git /srv/missing", 1, /Cannot clone/],
        ["", 2, /nothing to install from/],
        ["--from", 2, /--from needs a value/],
        ["--form x", 2, /Unknown argument --form/],
      ] as const
    ) {
      const result = await install(args);
      assert.match(result.stderr, message);
      assert.equal(result.code, code);
    }
    assert.equal(await state(), before);
  });

  await t.step("an upgrade from a directory replaces the file in one step", async () => {
    await host.sh(`echo old >${PROGRAM}; ln ${PROGRAM} /usr/local/open-copy`);
    assert.match((await install("--from /srv/release")).stdout, /^Upgraded /);
    assert.equal(await host.sh(`cmp ${PROGRAM} /srv/release/${FILE}; cat /usr/local/open-copy`), "old");
  });

  await t.step("the Python tool's launcher is kept beside it", async () => {
    await host.sh(`rm ${PROGRAM}; printf '#!/usr/bin/python3\\nprint("seven")' >${PROGRAM}; chmod 755 ${PROGRAM}`);
    assert.match((await install("--from /srv/release")).stdout, /^Kept the Python kopi-docka as /);
    assert.equal(await host.sh(`cmp ${PROGRAM} /srv/release/${FILE}; ${PROGRAM}-python`), "seven");
  });

  await t.step("in a checkout, it builds that checkout", async () => {
    const output = await host.sh("sh /srv/source/install.sh --prefix /opt/checkout", building);
    assert.match(output, /Another kopi-docka comes first on your PATH/);
    await host.sh("cmp /opt/checkout/bin/kopi-docka /srv/source/dist/kopi-docka");
  });

  await t.step("from a git URL, it builds a program that backs up without the source", async () => {
    await host.sh("sh /srv/release/install.sh --from-git file:///srv/source --prefix '/opt/from git'", building);
    assert.equal(await host.sh("rm -r /srv/source; ls -A '/opt/from git/bin'"), "kopi-docka");
    await backUpWith("/opt/from git/bin/kopi-docka");
  });
});
