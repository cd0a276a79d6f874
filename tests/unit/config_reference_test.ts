import assert from "node:assert/strict";
import { GENERATED } from "../../scripts/write-docs.ts";
import { knownKeys } from "../../src/config/known-keys.ts";
import { configSchema } from "../../src/config/schema.ts";

const reference = await Deno.readTextFile(new URL("../../docs/reference/configuration.md", import.meta.url));
const keys = knownKeys();

/** Keys that several sections share are described once. */
function documentedName(key: string) {
  const general = key.replace(/^(replicas\[\]|units\.<name>)\.(?=retention\.)/, "")
    .replace(/^.*\.hooks\.\w+(\[\])?\./, "<hook>.")
    .replace(/^.*\.hooks\./, "");
  const shared = general.replace("units.<name>.", "");
  return shared !== general && keys.includes(`backup.${shared}`) ? shared : general;
}

for (const [path, renew] of Object.entries(GENERATED)) {
  Deno.test(`${path} is what the source gives`, async () => {
    const present = await Deno.readTextFile(new URL(`../../${path}`, import.meta.url));
    assert.ok(present === await renew(present), `${path} is stale. Run "deno task docs".`);
  });
}

Deno.test("the config reference lists every key", () => {
  const leaves = keys.filter((key) =>
    /\.hooks\./.test(key) || !keys.some((other) => other.replace("[]", "").startsWith(`${key}.`))
  );
  assert.ok(leaves.includes("kopia.kopia_params"));
  assert.deepEqual(leaves.filter((key) => !reference.includes(`\`${documentedName(key)}\``)), []);
});

Deno.test("the config reference lists no key that does not exist", () => {
  const rows = [...reference.split("## Keys")[1]!.matchAll(/^\| `([^`]+)`/gm)].map((row) => row[1]!);
  assert.deepEqual(rows.filter((row) => !keys.includes(row) && !keys.map(documentedName).includes(row)), []);
});

Deno.test("the config reference gives the defaults that a config really gets", () => {
  const defaultsOf = (value: unknown, key: string): [string, unknown][] =>
    value instanceof Object
      ? Object.entries(value).flatMap(([name, inner]) => defaultsOf(inner, key ? `${key}.${name}` : name))
      : [[key, value]];
  const defaults = defaultsOf(configSchema.parse({ kopia: { kopia_params: "given" } }), "")
    .filter(([, value]) => value !== "given");
  const rows = reference.split("\n").map((line) => line.split("|").map((cell) => cell.trim().replaceAll("`", "")));
  assert.ok(defaults.length > 40);
  assert.deepEqual(defaults.filter(([key, value]) => rows.find((row) => row[1] === key)?.[3] !== String(value)), []);
});
