import assert from "node:assert/strict";
import * as fc from "fast-check";
import { isWithin } from "../../src/host/paths.ts";
import { orderMembers } from "../../src/units/order.ts";
import { settingsOf } from "../../src/units/settings.ts";
import { findSources } from "../../src/units/sources.ts";
import { isSystemTree } from "../../src/units/system-trees.ts";
import { groupUnits, selectUnits } from "../../src/units/unit.ts";
import { planWindow } from "../../src/units/window-plan.ts";
import { composeLabels, configOf, container, DATA_ROOT, inventoryOf } from "../rig/inspections.ts";

const SEEDED = { seed: 8, numRuns: 200 };
const NO_SETTINGS = { skip_sources: [], include_sources: [] };
const unitOf = (...containers) => ({ name: "app", kind: "stack", containers });

function coverageOf(mounts, { settings = {}, facts = {}, mounted = [], own = [] } = {}) {
  const app = container("app", { mounts, labels: composeLabels("shop", "app") });
  return findSources(unitOf(app), inventoryOf([app], facts, mounted), { ...NO_SETTINGS, ...settings }, own);
}

function windowOf(first, ...others) {
  const inventory = inventoryOf([first, ...others]);
  const unit = groupUnits(inventory).find(({ containers }) => containers.includes(first));
  const { sources } = findSources(unit, inventory, NO_SETTINGS);
  const { members, consistency } = planWindow(unit, sources, inventory, (each) => settingsOf(each, configOf()));
  return [consistency, ...members.map(({ action, name }) => `${action} ${name}`)];
}

Deno.test("containers group into stacks and lone units, and labels from an image count for nothing", () => {
  const inherited = { ...composeLabels("shop", "web"), "kopi-docka.internal": "claimed" };
  const inventory = inventoryOf([
    container("shop-db-1", { labels: composeLabels("shop", "db") }),
    container("shop"),
    { ...container("built", { labels: inherited }), Image: "sha256:built" },
    container("holder", { labels: { "kopi-docka.internal": "holder" } }),
  ]);
  inventory.images.set("sha256:built", { Config: { Labels: inherited } });
  const units = groupUnits(inventory);
  assert.deepEqual(units.map(({ name, kind }) => `${kind} ${name}`), [
    "container built",
    "stack shop",
    "container shop.container",
  ]);
  assert.throws(() => selectUnits(units, ["shp"]), /no unit "shp"/);
});

Deno.test("every mounted directory is saved by exactly one source, or named as left out", async () => {
  const path = fc.array(fc.constantFrom("a", "b", "ab"), { minLength: 1, maxLength: 3 })
    .map((names) => `/srv/${names.join("/")}`);
  const paths = fc.uniqueArray(path, { maxLength: 6 });
  await fc.assert(
    fc.property(paths, paths, paths, (binds, skip_sources, disks) => {
      const mounted = disks.map((path) => ({ path, type: "ext4", root: "/" }));
      const mounts = binds.map((path, index) => `${path}:/at${index}`);
      const { sources, leftOut } = coverageOf(mounts, { settings: { skip_sources }, mounted });
      for (const bind of binds) {
        const savers = sources.filter(({ path, without }) =>
          isWithin(bind, path) && !without.some((inner) => isWithin(bind, `${path}/${inner}`))
        );
        assert.equal(savers.length, skip_sources.includes(bind) ? 0 : 1, bind);
        assert.equal(leftOut.some(({ what }) => what === bind), skip_sources.includes(bind), bind);
      }
    }),
    SEEDED,
  );
});

Deno.test("what is no data is left out with its reason", () => {
  const facts = {
    "/srv/app.sock": { shape: "socket" },
    "/srv/planted": { realPath: "/root", escapingLink: "/srv/planted" },
    "/srv/logs": { realPath: "/var/log/app" },
  };
  const mounts = [...Object.keys(facts), "/backup/repository", "shop_cache", "/mnt"].map((from) =>
    `${from}:/to${from}`
  );
  const own = ["/backup/repository", "/mnt/replica"];
  const { sources, leftOut } = coverageOf(mounts, { facts, own, settings: { skip_sources: ["cache"] } });
  assert.deepEqual(sources.map(({ name, without }) => [name, without]), [["/mnt", ["replica"]]]);
  assert.deepEqual(Object.fromEntries(leftOut.map(({ what, reason }) => [what, reason])), {
    "/srv/app.sock": "a socket",
    "/srv/planted": "/srv/planted is a link that leads out of a container's mount",
    "/srv/logs": "part of the host's system",
    "/backup/repository": "holds this program's repository or state",
    "shop_cache": "skipped by skip_sources",
    "/mnt/replica": "this program's or Docker's own files",
  });
  assert.equal(coverageOf(["/var/log/app:/log"], { settings: { include_sources: ["/log/"] } }).sources.length, 1);
});

Deno.test("system trees end where an application's own files begin", () => {
  const system = [
    "/",
    "/etc",
    "/etc/ssh/keys",
    "/proc/1",
    "/var/log/nginx",
    "/var/lib",
    DATA_ROOT,
    `${DATA_ROOT}/volumes`,
  ];
  const data = ["/etc/nginx", "/var/lib/mysql", "/var/logbook", "/run/media/disk", `${DATA_ROOT}/volumes/a/_data/b`];
  assert.deepEqual([...system, ...data].filter((path) => isSystemTree(path, DATA_ROOT)), system);
});

Deno.test("members are ordered after what they need, and a circle loses nobody", async () => {
  const edges = fc.array(fc.tuple(fc.nat(5), fc.nat(5)), { maxLength: 10 });
  await fc.assert(
    fc.property(edges, fc.boolean(), (all, withCircles) => {
      const needs = withCircles ? all : all.filter(([from, to]) => from < to);
      const containers = [0, 1, 2, 3, 4, 5].map((index) => {
        const dependsOn = needs.filter(([from]) => from === index).map(([, to]) => `s${to}:service_healthy:false`);
        return container(`c${index}`, { labels: composeLabels("shop", `s${index}`, dependsOn.join()) });
      });
      const members = orderMembers(containers, () => "stop");
      const place = (id) => members.findIndex((member) => member.id === id);
      assert.deepEqual(members.map(({ id }) => id).sort(), containers.map(({ Id }) => Id).sort());
      for (const { id, after } of members) assert.ok(after.every((each) => place(each.id) < place(id)));
      for (const [from, to] of withCircles ? [] : needs) {
        const { after } = members[place(containers[from].Id)];
        assert.equal(after.find(({ id }) => id === containers[to].Id)?.condition, "healthy");
      }
    }),
    SEEDED,
  );
});

Deno.test("a window holds the unit, other writers and namespace guests, and nobody else", () => {
  const app = container("app", { mounts: ["/srv/app:/data"] });
  const others = [
    container("guest", { HostConfig: { NetworkMode: `container:${app.Id}` } }),
    container("writer", { mounts: ["/srv/app/uploads:/uploads"] }),
    container("reader", { mounts: ["/srv/app:/data:ro"] }),
    container("monitor", { mounts: ["/:/host"] }),
    container("neighbour", { mounts: ["/srv/application:/data"] }),
    container("off", { mounts: ["/srv/app:/data"], State: { Running: false } }),
  ];
  assert.deepEqual(windowOf(app, ...others), ["cold", "stop app", "stop writer", "stop guest"]);
  assert.deepEqual(windowOf(container("stateless")), ["cold"]);
});

Deno.test("a writer that must not be stopped weakens the point, and says how far", () => {
  const writer = (settings) => container("app", { mounts: ["data:/data"], ...settings });
  assert.deepEqual(windowOf(writer({ HostConfig: { AutoRemove: true } })), ["crash-consistent", "pause app"]);
  assert.deepEqual(windowOf(writer({ State: { Paused: true } })), ["crash-consistent"]);
  assert.deepEqual(windowOf(writer({ labels: { "kopi-docka.live": "true" } })), ["live"]);
  assert.deepEqual(windowOf(writer({ labels: { "com.docker.swarm.task.id": "1" } })), ["live"]);
  const guest = container("guest", { HostConfig: { AutoRemove: true, NetworkMode: "container:app" } });
  assert.deepEqual(windowOf(writer(), guest), ["crash-consistent", "pause app"]);
});

Deno.test("the unit's config wins over labels, and those over the backup section", () => {
  const labels = { "kopi-docka.stop-timeout": "5", "kopi-docka.capture": "direct", "kopi-docka.exclude": "*.tmp" };
  const unit = unitOf(container("a", { labels }), container("b", { labels: { "kopi-docka.excludes": "cache" } }));
  const config = configOf({
    backup: { stop_timeout: 9, start_timeout: 9, exclude_patterns: ["*.log"] },
    units: { app: { capture: "stream" } },
  });
  const { stop_timeout, start_timeout, capture, exclude_patterns, problems } = settingsOf(unit, config);
  assert.deepEqual([stop_timeout, start_timeout, capture, problems], [5, 9, "stream", []]);
  assert.deepEqual(exclude_patterns, ["*.log", "*.tmp", "cache"]);
});

Deno.test("a label runs nothing on the host and brings in no system path, and a bad one is reported", () => {
  const labels = {
    "kopi-docka.hooks.pre_backup": "sync",
    "kopi-docka.include_sources": "/etc",
    "kopi-docka.capture": "fast",
  };
  const { hooks, include_sources, capture, problems } = settingsOf(unitOf(container("a", { labels })), configOf());
  assert.deepEqual(hooks.pre_backup.map(({ command, container }) => [command, container]), [["sync", "a"]]);
  assert.deepEqual([include_sources, capture, problems.length], [[], "auto", 2]);
});
