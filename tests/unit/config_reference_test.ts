import assert from "node:assert/strict";
import { SCHEMA_FILE, schemaText } from "../../scripts/write-config-schema.ts";
import { knownKeys } from "../../src/config/known-keys.ts";

const reference = await Deno.readTextFile(new URL("../../docs/reference/configuration.md", import.meta.url));
const keys = knownKeys();

/** Keys that several sections share are described once. */
function documentedName(key: string) {
  const general = key.replace(/^replicas\[\]\.(?=retention\.)/, "")
    .replace(/^.*\.hooks\.\w+(\[\])?\./, "<hook>.")
    .replace(/^.*\.hooks\./, "");
  const shared = general.replace("units.<name>.", "");
  return shared !== general && keys.includes(`backup.${shared}`) ? shared : general;
}

Deno.test("the published JSON Schema is the current one", async () => {
  assert.ok(await Deno.readTextFile(SCHEMA_FILE) === schemaText(), `Run "deno task schema".`);
});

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
