import assert from "node:assert/strict";
import { containerSpec } from "../../src/docker/container-spec.ts";
import { libpodRequest } from "../../src/docker/podman/request.ts";
import { placementOf } from "../../src/docker/swarm/cluster.ts";
import { redactWithServices, unredactWithServices } from "../../src/points/service-secrets.ts";
import { groupUnits } from "../../src/units/unit.ts";
import { planWindow } from "../../src/units/window-plan.ts";
import { composeLabels, container, inventoryOf } from "../rig/inspections.ts";

function task(name, service, { stack = "", Created = "2025-01-02", ...sections } = {}) {
  const labels = { "com.docker.swarm.service.name": service, "com.docker.stack.namespace": stack };
  return { ...container(name, { labels, ...sections }), Created };
}

const inPod = (name, pod, sections = {}) => ({ ...container(name, sections), Podman: { pod: { name: pod } } });
const unitsOf = (...containers) =>
  groupUnits(inventoryOf(containers)).map(({ name, containers }) =>
    [name, ...containers.map(({ Name }) => Name)].join("")
  );

Deno.test("a stack, a service and a pod are one unit each, without Swarm's history", () => {
  const ended = { State: { Running: false } };
  assert.deepEqual(
    unitsOf(
      task("db.1.a", "shop_db", { stack: "shop" }),
      task("db.1.old", "shop_db", { stack: "shop", ...ended }),
      task("web.1.b", "shop_web", { stack: "shop" }),
      task("loop.1.c", "loop", ended),
      task("loop.1.old", "loop", { ...ended, Created: "2025-01-01" }),
      inPod("infra", "blog"),
      inPod("posts", "blog"),
      inPod("other-infra", "pod_wiki"),
      inPod("wiki-app", "pod_wiki", { labels: composeLabels("wiki", "app") }),
    ),
    ["blog/infra/posts", "loop/loop.1.c", "shop/db.1.a/web.1.b", "wiki/other-infra/wiki-app"],
  );
});

Deno.test("a Quadlet takes its dependents into the window, and is paused if one of them cannot stop", () => {
  const quadlet = (name, dependents, mounts) => ({
    ...container(name, { mounts, HostConfig: { AutoRemove: true } }),
    Controller: { kind: "systemd", name: `${name}.service`, dependents },
  });
  const [db, web] = [quadlet("db", ["web.service"], ["data:/data"]), quadlet("web", [], [])];
  const windowWith = (other) =>
    planWindow(
      { name: "db", containers: [db] },
      [{ kind: "volume", name: "data", without: [] }],
      inventoryOf([other, db]),
      () => ({}),
    )
      .members.map(({ action, name, controller }) => `${action} ${controller?.name ?? name}`);
  assert.deepEqual(windowWith(web), ["stop db.service", "stop web.service"]);
  assert.deepEqual(windowWith({ ...web, Impediment: { kind: "stuck", reason: "it cannot" } }), ["pause db"]);
});

Deno.test("a service is scaled only where no other node could get its task", () => {
  const node = (ID, Role, Labels = {}, Availability = "active") => ({
    ID,
    Spec: { Role, Labels, Availability },
    Description: { Hostname: ID },
  });
  const nodes = [
    node("a", "manager", { db: "yes" }),
    node("b", "worker"),
    node("c", "manager", { db: "yes" }, "drain"),
  ];
  const where = (...Constraints) => placementOf({ TaskTemplate: { Placement: { Constraints } } }, { here: "a", nodes });
  assert.deepEqual([where(), where("node.ip==10.0.0.1")], ["also elsewhere", "also elsewhere"]);
  for (const each of ["node.hostname == A", "node.role!=worker", "node.labels.db==yes"]) {
    assert.equal(where(each), "here", each);
  }
  assert.deepEqual([where("node.id==b"), where("node.labels.db!=yes")], ["not here", "not here"]);
});

Deno.test("the variables and configs of services are hidden, and each gets its own back", () => {
  const service = (Name, password) => ({
    spec: { Name, TaskTemplate: { ContainerSpec: { Env: [`PASSWORD=${password}`, "MODE=plain"] } } },
    configs: [{ Name: `${Name}-settings`, Data: btoa(password) }],
  });
  const saved = {
    ...container("db.1.a", { Config: { Env: ["PASSWORD=one-value"] } }),
    Swarm: { service: service("db", "one-value"), others: [service("web", "another")] },
  };
  const { redacted, secrets } = redactWithServices(saved);
  assert.doesNotMatch(JSON.stringify(redacted), /one-value|another|Data/);
  assert.deepEqual(unredactWithServices(redacted, secrets), saved);
});

Deno.test("libpod gets no default of Podman's as a setting, and no limit as its highest number", () => {
  const HostConfig = { MemorySwappiness: -1, Ulimits: [{ Name: "RLIMIT_MEMLOCK", Soft: 5, Hard: -1 }] };
  const spec = containerSpec(container("app", { HostConfig }), "1.41", { name: "busybox", id: "" }, String);
  const { resource_limits, r_limits } = libpodRequest("app", spec);
  assert.equal(resource_limits, undefined);
  assert.equal(JSON.stringify(r_limits), `[{"type":"memlock","soft":5,"hard":18446744073709551615}]`);
});
