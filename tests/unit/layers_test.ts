import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
import { CHECKOUT } from "../rig/tools.ts";

/** From top to bottom. The files directly in src/ serve all, but for main.ts, which is above all. */
const ROOMS = [
  ["cli", "web"],
  ["operations"],
  ["change"],
  ["checks", "schedule", "backup", "drill"],
  ["restore", "upkeep", "monitoring"],
  ["bundle"],
  ["journal"],
  ["hooks", "storage", "points", "units"],
  ["docker", "kopia", "config", "tree", "host"],
].flat();
const sourceOf = (file: string) => Deno.readTextFileSync(`${CHECKOUT}/src/${file}`);

/** Each source file, with what it imports. Files are named from src/. */
const imports = new Map(
  globSync("**/*.{ts,tsx}", { cwd: `${CHECKOUT}/src` }).map((file) => {
    const found = sourceOf(file).matchAll(
      /^(?:import|export)( type)?\b[^;"]*?(?:from )?"([^"]+)"[^;]*;|\bimport\("([^"]+)"\)/gm,
    );
    return [
      file,
      [...found].filter(([statement]) => /(from |import[ (])"/.test(statement)).map(([, type, named, dynamic]) => {
        const name = named ?? dynamic!;
        const target = name.startsWith(".") ? join(dirname(file), name) : name;
        return { target, typeOnly: type !== undefined, isLazy: dynamic !== undefined };
      }),
    ];
  }),
);
const edges = [...imports].flatMap(([file, targets]) => targets.map((edge) => ({ file, ...edge })));
const layerOf = (file: string) => ROOMS.indexOf(file.split("/")[0]!);

Deno.test("every directory of src/ is a room, and imports point only down the list", () => {
  assert.ok(edges.some(({ file, target }) => file === "main.ts" && target === "cli/program.ts"));
  assert.deepEqual([...imports.keys()].filter((file) => file.includes("/") && layerOf(file) < 0), []);
  const upward = edges.filter(({ file, target, typeOnly }) => {
    if (file === "main.ts" || !imports.has(target) || layerOf(target) < 0) return false;
    // What serves all may name a layer's types, and so loads none of it.
    return layerOf(file) < 0 ? !typeOnly : layerOf(target) < layerOf(file);
  });
  assert.deepEqual(upward.map(({ file, target }) => `${file} imports ${target}`), []);
});

Deno.test("imports never form a circle", () => {
  const cleared = new Set<string>();
  const visit = (file: string, trail: string[]) => {
    assert.ok(!trail.includes(file), [...trail.slice(trail.indexOf(file)), file].join(" -> "));
    if (cleared.has(file)) return;
    for (const { target } of imports.get(file) ?? []) visit(target, [...trail, file]);
    cleared.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
});

Deno.test("only src/cli/ imports the command-line and prompt libraries", () => {
  const users = edges.filter(({ target }) => /commander|^@clack\//.test(target)).map(({ file }) => file);
  assert.ok(users.length > 0);
  assert.deepEqual(users.filter((file) => !file.startsWith("cli/")), []);
});

Deno.test("nothing under operations/ or below touches a terminal", () => {
  const terminal =
    /\bconsole\.\w|Deno\.(std(in|out|err)|consoleSize|noColor|exit|addSignalListener)|isTerminal|"inherit"|(?<![.\w])(prompt|confirm|alert)\("|node:(tty|readline)|process\.std/;
  const touching = [...imports.keys()].filter((file) => terminal.test(sourceOf(file)));
  assert.ok(touching.includes("cli/prompts.ts"));
  // A proxy's standard streams are pipes to the run that started it.
  assert.deepEqual(touching.filter((file) => !file.startsWith("cli/")).sort(), ["host/guard/guarded.ts", "main.ts"]);
});

Deno.test("the lock, the journal and the history are for operations, not for commands", () => {
  const commands = [...imports.keys()].filter((file) => /^(cli|web)\//.test(file));
  const forbidden = /\.lock\(|\.withEngine|beginJournal|recordedRun|acquireLock/;
  assert.ok(forbidden.test(sourceOf("operations/backup.ts")));
  assert.deepEqual(commands.filter((file) => forbidden.test(sourceOf(file))), []);
});

Deno.test("web/ is loaded only by import(), and so only by its own commands", () => {
  const entering = edges.filter(({ file, target }) => !file.startsWith("web/") && /^(web\/|hono|preact)/.test(target));
  assert.ok(entering.length > 0);
  assert.deepEqual(entering.filter(({ isLazy }) => !isLazy), []);
});

Deno.test("the page takes only types from the server, and the server nothing from the page", () => {
  const isPage = (file: string) => file.startsWith("web/page/");
  const crossing = edges.filter(({ file, target }) => imports.has(target) && isPage(file) !== isPage(target));
  const loaded = new Set(crossing.filter(({ typeOnly }) => !typeOnly).map(({ target }) => target));
  assert.deepEqual([...loaded].sort(), ["host/plain-text.ts", "quantities.ts"]);
});

Deno.test("backup/ needs nothing of restore/", () => {
  const crossing = edges.filter(({ file, target }) => file.startsWith("backup/") && target.startsWith("restore/"));
  assert.deepEqual(crossing, []);
});

Deno.test("no two modules export one name", () => {
  const exported = [...imports.keys()].flatMap((file) =>
    [...sourceOf(file).matchAll(/^export (?:async )?(?:function\*?|class|const|interface|type) (\w+)/gm)]
      .map(([, name]) => ({ name, file }))
  );
  assert.ok(exported.some(({ name }) => name === "backUp"));
  assert.deepEqual([...Map.groupBy(exported, ({ name }) => name).values()].filter((same) => same.length > 1), []);
});
