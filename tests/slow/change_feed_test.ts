import assert from "node:assert/strict";
import { kernelTellsAll } from "../../src/tree/change-feed.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import type { Trial } from "../rig/feed-trials.ts";
import { CHECKOUT, describeTree, Host, needTools } from "../rig/mod.ts";
import { scratch } from "../rig/scratch-tree.ts";

type Trials = Record<string, [expected: string, Trial]>;

const sh = (script: string) => `sh(${JSON.stringify(script)})`;

/** Each way to write, through a descriptor that is open at different times. */
function writes(...ways: string[]): Trials {
  const open = `file = opened("source/a/f")`;
  return Object.fromEntries(ways.flatMap((way) => [
    [`${way}, held all along`, ["seen", { beforeFeed: open, atStop: `by_${way}(file)` }]],
    [`${way}, closed early`, ["seen", { beforeFeed: open, beforeStop: `by_${way}(file); os.close(file)` }]],
    [`${way}, opened late`, ["seen", { atStop: `${open}; by_${way}(file)` }]],
  ]));
}

const OVERLAY = sh(
  "mkdir lower work merged; echo x >lower/l; mount -t overlay -o lowerdir=lower,upperdir=source,workdir=work o merged",
);
const HIDDEN = `get = hide("source/a/f")`;
const COMMANDS = [
  ...["truncate -s 1 source/a/f", "chmod 600 source/a/f", "chown 7 source/a/b", "touch -m -d 2001-01-01 source/c"],
  ...["setfattr -n user.a -v b source/c/f", "setfacl -m u:7:r source/c/f", "setfacl -d -m u:7:r source/c"],
  ...["echo x >>outside/link", "rm outside/link", "ln source/c/f outside/new", "mv outside/link outside/moved"],
  ...["echo x >>source/twin", "mv outside/other source/c/f", "rm source/c/f; echo x >source/c/f", "chmod 700 source"],
  ...["mkfifo source/a/p; ln -s f source/a/l", "mv source/a outside", "mv outside/d source/c", "mv source/a source/z"],
  "mv source/a outside; echo x >>outside/a/b/f; touch outside/a/b/new; mv outside/a source",
  "mv source/a source/t; mv source/c source/a; mv source/t source/c",
  "rm -r source/a; mkdir -p source/a/b; touch source/a/b/f",
  "mv source outside; mv outside/d source",
];

const EVERYWHERE: Trials = {
  nothing: ["same", {}],
  ...writes("write", "mmap", "aio", "io_uring", "splice", "copy_file_range", "punching", "truncation"),
  ...Object.fromEntries(COMMANDS.map((command) => [command, ["seen", { beforeStop: sh(command) }]])),
  "a mapping with no descriptor": ["seen", {
    beforeFeed: `file = opened("outside/link"); page = mapped(file); os.close(file)`,
    atStop: "poke(page)",
  }],
  "a write through an overlay": ["seen", {
    beforeFeed: OVERLAY,
    beforeStop: sh("echo x >>merged/a/f; echo x >>merged/l"),
  }],
  "a mapping through an overlay": ["seen", {
    beforeFeed: `${OVERLAY}; file = opened("merged/a/f")`,
    beforeStop: "by_mmap(file); os.close(file)",
  }],
  "a write through another mount": ["seen", {
    beforeStop: sh(`unshare --mount sh -ec 'mount --bind source/a outside/d; echo x >>outside/d/f'`),
  }],
  "a mount below": ["seen", {
    beforeFeed: sh("mount -t tmpfs t source/a; mkdir source/a/empty; touch source/a/f"),
    atStop: sh("echo x >source/a/f; touch source/a/empty/new"),
  }],
  "a new mount below": ["doubt: its mounts have changed", { atStop: sh("mount --bind outside source/a") }],
  "a source that runs again": ["same", {
    afterStart: `${sh("echo x >>source/f; rm source/c/f; mv source/a source/c; mkdir source/a")}; ` +
      `poke(mapped(opened("source/c/a/f"))); os.chmod("source/twin", 0o600)`,
  }],
  "a holder that /proc does not show": [`wrong, discarded for "a/f"`, {
    beforeFeed: HIDDEN,
    atStop: "poke(mapped(get()))",
  }],
  "the same, in a directory that moves after the start": [`wrong, discarded for "z/f"`, {
    beforeFeed: HIDDEN,
    atStop: "poke(mapped(get()))",
    afterStart: sh("mv source/a source/z"),
  }],
  "a loop device that writes before and after the start": [`wrong, discarded for "a/f"`, {
    beforeFeed: sh("losetup --direct-io=on --sector-size=4096 --find --show source/a/f >loop") +
      `; device = opened(open("loop").read().strip()); ${sh("losetup --detach $(cat loop)")}`,
    atStop: "by_write(device); os.fsync(device)",
    afterStart: "by_write(device); os.fsync(device)",
  }],
};

const SPECIAL: Record<string, Trials> = {
  ext4: { "more events than the kernel keeps": ["doubt: the kernel has dropped events", {}] },
  xfs: writes("reflink"),
  btrfs: {
    ...writes("reflink"),
    "a subvolume below": ["seen", {
      beforeFeed: sh("btrfs subvolume create source/sub; touch source/sub/f"),
      beforeStop: sh("echo x >source/sub/f"),
    }],
    "a new snapshot below": ["seen", {
      beforeFeed: sh("btrfs subvolume create sub; touch sub/f"),
      beforeStop: sh("btrfs subvolume snapshot sub source/a/sub"),
    }],
    "a source in a subvolume": ["doubt: fanotify is refused for its filesystem: cross-device link not permitted", {
      beforeFeed: sh("btrfs subvolume create sub"),
      root: "sub",
    }],
  },
};

for (const [filesystem, special] of Object.entries(SPECIAL)) {
  Deno.test(`on ${filesystem}, a feed's listing is the full one, or is doubted, or is discarded`, async () => {
    await needTools("filesystems");
    await using place = await scratch(":");
    const trials = Object.entries({ ...EVERYWHERE, ...special });
    const args = [
      ...["--mount", "--pid", "--fork", "--kill-child", "--mount-proc", Deno.execPath(), "run", "--allow-all"],
      ...[`${CHECKOUT}/tests/rig/feed-trials.ts`, filesystem, place.path],
      JSON.stringify(Object.fromEntries(trials.map(([name, [, trial]]) => [name, trial]))),
    ];
    const { success, stdout, stderr } = await new Deno.Command("unshare", { args }).output();
    assert.ok(success, new TextDecoder().decode(stderr));
    const expected = Object.fromEntries(trials.map(([name, [outcome]]) => [name, outcome]));
    assert.deepEqual(JSON.parse(new TextDecoder().decode(stdout)), expected);
  });
}

Deno.test("a kernel before 6.6 gets no feed", () => {
  const versions = ["4.19.0", "5.15.0-91-generic", "6.1.0-18-amd64", "6.6-rc1", "6.12.9+deb13", "7.0.1", "unknown"];
  assert.deepEqual(versions.filter(kernelTellsAll), ["6.6-rc1", "6.12.9+deb13", "7.0.1"]);
});

/** It counts its stops in the volume. With `unseen` there, it also moves a ctime and raises no event. */
const STACK = `
services:
  app:
    image: busybox
    command:
      - sh
      - -c
      - >
        trap 'echo stop >>/data/1/1; touch /data/2/$$RANDOM; [ ! -e /data/unseen ] || touch -a /data/3/3; sleep 0.2; exit' TERM;
        while :; do sleep 1 & wait; done
    volumes: [data:/data]
volumes: { data: {} }
`;

Deno.test("a large source is listed by a feed, and in full if that is refused or has missed something", async () => {
  await using host = await Host.start();
  await host.init();
  await host.composeUp("app", STACK);
  const data = host.volumePath("app_data");
  const backUp = async (...prefix: string[]) => {
    const run = host.start([...prefix, "kopi-docka", "backup", "--json", "--log-level=debug"], { timeoutSeconds: 600 });
    await run.succeeded();
    const { stdout, stderr } = await run.result;
    const [{ warnings }] = JSON.parse(stdout).units;
    return [/app_data is listed (.*)/.exec(stderr)?.[1], ...warnings];
  };
  await host.sh(`cd ${data}; mkdir 1 2 3`);
  assert.deepEqual(await backUp(), [undefined]);

  // Further names of a file are much quicker to make than files.
  await host.sh(`cd ${data}; mkdir many; cd many; seq 1000 | xargs touch; cd ..; touch 3/3
    for copy in $(seq 100); do cp -al many many-$copy; done`);
  const fed = await backUp();
  assert.deepEqual(fed, ["by a change feed"]);
  await using empty = await Host.start({ repository: host.repository });
  await empty.init();
  await empty.ok(["restore", "--all", "--yes"], { timeoutSeconds: 600 });
  assert.deepEqual(await describeTree(empty, empty.volumePath("app_data")), await describeTree(host, data));

  assert.match(`${await backUp("setpriv", "--bounding-set=-sys_admin")}`, /^in full, because fanotify is refused/);
  await host.sh(`touch ${data}/unseen`);
  assert.match(`${await backUp()}`, /^by a change feed,app_data\/3\/3 has changed unseen.*; trying again$/);
  assert.equal((await host.json(["list", "--snapshots"])).restore_points.length, 4);
});

Deno.test("a flood of events after the start does not cost a second window", async () => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" } });
  await host.sh(`mkdir -p /srv/data/many /srv/cache; cd /srv/data; (cd many; seq 1000 | xargs touch)
    for copy in $(seq 100); do cp -al many many-$copy; done; cd /srv/cache; seq 30000 | xargs touch`);
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=/srv/data:/data", "busybox");
  await using checkpoints = await Checkpoints.start(host);
  checkpoints.handler = async ({ when, text }) => {
    if (when !== "after" || !/^POST .*\/start/.test(text)) return;
    await run.kill("SIGSTOP");
    await host.sh("chown -R 0 /srv/cache; for n in 1 2 3; do mkdir /srv/data/many-$n/late; done");
    await run.kill("SIGCONT");
  };
  const run = host.spawn(["--log-level=DEBUG", "backup", "--json"], { env: checkpoints.env, timeoutSeconds: 600 });
  const { stdout, stderr } = await run.succeeded();
  assert.match(stderr, /is listed by a change feed[^]*The change feed of \/srv\/data has ended/);
  assert.deepEqual(JSON.parse(stdout).units[0].warnings, []);
});
