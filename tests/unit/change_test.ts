import assert from "node:assert/strict";
import { defaultsSchema, rebaseConfig } from "../../src/change/update/rebase.ts";
import { failedImagesOf, noteFailedImages } from "../../src/change/update/record.ts";
import { joinWords, splitWords } from "../../src/host/shell-words.ts";
import { movesSinceLastRun } from "../../src/journal/moves.ts";

const OLD = defaultsSchema.parse({
  Env: ["PATH=/bin", "VERSION=1", "DROPPED=yes"],
  Entrypoint: ["/old-entry"],
  Cmd: ["serve"],
  ExposedPorts: { "80/tcp": {}, "81/tcp": {} },
  Healthcheck: { Test: ["CMD", "old-probe"], Interval: 30 },
  User: "app",
});
const NEW = defaultsSchema.parse({
  Env: ["PATH=/usr/bin", "VERSION=2"],
  Entrypoint: ["/new-entry"],
  Cmd: ["run"],
  ExposedPorts: { "8080/tcp": {} },
  Healthcheck: { Test: ["CMD", "new-probe"], Interval: 30 },
  User: "1000",
});
const rebased = (own: object, HostConfig = {}) => rebaseConfig({ Config: { ...OLD, ...own }, HostConfig }, OLD, NEW);

Deno.test("a container that sets nothing gets all of the new image's defaults, and none of the old one's", () => {
  assert.deepEqual(rebased({}), NEW);
});

Deno.test("what a container sets itself stays on a new image", () => {
  const config = rebased({
    Env: [...OLD.Env.with(1, "VERSION=pinned"), "MINE=a=b"],
    Cmd: ["serve", "--verbose"],
    Healthcheck: { ...OLD.Healthcheck, Interval: 5 },
    User: "root",
  }, { PortBindings: { "80/tcp": [] } });
  assert.deepEqual(config.Env, ["PATH=/usr/bin", "VERSION=pinned", "MINE=a=b"]);
  assert.deepEqual([config.Entrypoint, config.Cmd, config.User], [["/new-entry"], ["serve", "--verbose"], "root"]);
  assert.deepEqual(config.Healthcheck, { Test: ["CMD", "new-probe"], Interval: 5 });
  assert.deepEqual(Object.keys(config.ExposedPorts), ["8080/tcp", "80/tcp"]);
});

Deno.test("an entrypoint of its own, also an empty one, takes no command from the new image", () => {
  const own = rebased({ Entrypoint: ["sh"], Cmd: null });
  assert.deepEqual([own.Entrypoint, own.Cmd], [["sh"], []]);
  assert.deepEqual(rebased({ Entrypoint: [] }).Entrypoint, [""]);
});

Deno.test("what a move has left counts as left only until the unit runs here again", () => {
  const move = (day: number, phase: string, unit = "app") => ({
    unit,
    socket: "s",
    phase,
    time: `2025-01-0${day}T00:00:00Z`,
  });
  const started = (day: number, Running = false) => [{ State: { Running, StartedAt: `2025-01-0${day}T12:00:00Z` } }];
  const phases = (all: object[], containers: object[]) =>
    movesSinceLastRun(all, "s", "app", containers).map(({ phase }) => phase);
  const leftAndRefused = [move(2, "settled"), move(3, "running", "other"), move(4, "refused")];
  assert.deepEqual(phases(leftAndRefused, started(1)), ["settled", "refused"]);
  assert.deepEqual(phases(leftAndRefused, started(3)), ["refused"]);
  assert.deepEqual(phases(leftAndRefused, started(5)), []);
  assert.deepEqual(phases(leftAndRefused, started(1, true)), []);
  assert.deepEqual(phases([move(2, "settled"), move(3, "running")], []), []);
});

Deno.test("images that failed are still known after others have failed", async () => {
  const state = await Deno.makeTempDir();
  Deno.env.set("KOPI_DOCKA_STATE_DIR", state);
  try {
    const use = (to: string) => ({ reference: "app", containers: [], from: "one", to, isRenamed: false });
    for (const [unit, image] of [["wiki", "two"], ["shop", "other"], ["wiki", "three"]]) {
      await noteFailedImages(unit, [use(image)]);
    }
    assert.deepEqual(await failedImagesOf("wiki"), [["three"], ["two"]]);
  } finally {
    Deno.env.delete("KOPI_DOCKA_STATE_DIR");
    await Deno.remove(state, { recursive: true });
  }
});

Deno.test("a command is shown as a shell would need it", () => {
  const words = ["sh", "-c", `echo "it's" $HOME`, "", "a/b.yaml"];
  assert.deepEqual(splitWords(joinWords(words)), words);
  assert.equal(joinWords(["docker", "compose", "up"]), "docker compose up");
});
