import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { editConfig } from "../../src/config/edit.ts";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { generatePassword, newPasswordProblem, repositoryPassword } from "../../src/config/password.ts";
import { Failure } from "../../src/errors.ts";
import { Reporter } from "../../src/events.ts";
import { holdsSecrets, maskedConfig } from "../../src/storage/masked-config.ts";

const quiet = new Reporter(() => {});
const kopia = { kopia_params: "filesystem --path /backup/räume", password: "secret-pässword" };
const CLEAN = JSON.stringify({ kopia, backup: { stop_timeout: 45, update_recovery_bundle: true } }, null, 2);

function parse(value: object | string, reporter = quiet) {
  return parseConfig(
    typeof value === "string" ? value : JSON.stringify({ kopia, ...value }, null, 2),
    "/etc/c.json",
    reporter,
  );
}

function scratch() {
  const directory = Deno.makeTempDirSync();
  const path = `${directory}/config.json`;
  const load = async (content: string | Uint8Array) => {
    await Deno.writeFile(path, Buffer.from(content as string));
    return await loadConfig(path, quiet);
  };
  return { directory, path, load, [Symbol.dispose]: () => Deno.removeSync(directory, { recursive: true }) };
}

Deno.test("a config gives the same result however an editor saved it", async () => {
  using file = scratch();
  const expected = await file.load(CLEAN);
  assert.equal(expected.backup.stop_timeout, 45);
  const variants = {
    "byte-order mark": `\uFEFF${CLEAN}`,
    "UTF-16 LE": Buffer.from(`\uFEFF${CLEAN}`, "utf16le"),
    "UTF-16 BE": Buffer.from(`\uFEFF${CLEAN}`, "utf16le").swap16(),
    "UTF-16 without a mark": Buffer.from(CLEAN, "utf16le"),
    CRLF: CLEAN.replaceAll("\n", "\r\n"),
    comments: `// mine\n${CLEAN.replace("45,", "45, /* seconds */")}`,
    "trailing commas": CLEAN.replace("true\n  }", "true,\n  },"),
    "quoted values": CLEAN.replace("45", '" 45"').replace("true", '"Yes"'),
    "keywords in capitals": CLEAN.replace("45,", '45, "capture": " Auto", "parallel_workers": "AUTO",'),
    "one key twice, alike": CLEAN.replace("45,", '45, "stop_timeout": 45,'),
    nulls: CLEAN.replace("45,", '45, "start_timeout": null, "hooks": null,').replace("{", '{"retention": null,'),
  };
  for (const [name, content] of Object.entries(variants)) assert.deepEqual(await file.load(content), expected, name);
});

Deno.test("what is broken or ambiguous gets its line and column, and no secret", async () => {
  using file = scratch();
  const cases: [string | Uint8Array, RegExp][] = [
    [CLEAN.replace("45,", "45"), /line 8, column 5: a comma is missing/],
    [CLEAN.replace("45,", '45, "stop_timeout": 5,'), /line 7, column 25: backup.stop_timeout is given twice/],
    [Buffer.from(CLEAN, "latin1"), /line 3, column 49: this is not UTF-8/],
    [CLEAN.replace('"secret-pässword"', "'secret-pässword'"), /line 4, column 17: this is not JSON/],
    [CLEAN.replace("45", '"1.234"'), /line 7, column 5: backup.stop_timeout has a value/],
    [CLEAN.slice(0, -1), /a closing } is missing/],
    ["[]", /a config is one JSON object/],
    [" \n", /is empty/],
    [CLEAN + " ".repeat(1_000_000), /larger than 1 MB/],
  ];
  for (const [content, expected] of cases) {
    await assert.rejects(file.load(content), (error: Failure) => {
      assert.match(error.message, expected);
      assert.ok(error.message.includes(file.path) && !`${error.message}${error.hint}`.includes("secret-p"));
      return true;
    });
  }
});

Deno.test("a bad value's error names the key and what it takes", () => {
  const cases: [object, string][] = [
    [{ backup: { parallel_workers: 99 } }, 'Set backup.parallel_workers to "auto", or a whole number from 1 to 32.'],
    [{ units: { shop: { skip: "perhaps" } } }, "Set units.shop.skip to true or false."],
    [{ backup: { format: "zip" } }, 'Set backup.format to "directory" or "tar".'],
    [{ replicas: [{ name: "a" }] }, "Set replicas[0].kopia_params to non-empty text in quotes."],
    [
      { backup: { hooks: { pre_backup: [{ command: "x", timeout: 0 }] } } },
      "Set backup.hooks.pre_backup[0].timeout to a whole number of at least 1.",
    ],
    [{ kopia: undefined }, "Set kopia to a section in { }."],
  ];
  for (const [value, hint] of cases) assert.throws(() => parse(value), { hint });
});

Deno.test("an unknown key gets a warning with the nearest known one", () => {
  const warnings: string[] = [];
  const reporter = new Reporter((event) => event.type === "message" && warnings.push(`${event.text} ${event.hint}`));
  parse(
    { $schema: "x", _note: "x", retension: {}, stop_timeout: 5, units: { shop: { skipp: true } }, constructor: 1 },
    reporter,
  );
  assert.equal(warnings.length, 4);
  assert.match(warnings[0]!, /c.json, line 8, column 3: the key retension .* is retention\.$/);
  assert.match(warnings[1]!, /is backup.stop_timeout\.$/);
  assert.match(warnings[2]!, /units.shop.skipp .* is units.shop.skip\.$/);
});

Deno.test("hooks are found in each place where the Python tool had them", () => {
  const { backup } = parse({
    "backup.hooks": { pre_backup: "/worked", post_restore: null },
    backup: {
      hooks: { pre_backup: "/ignored", post_backup: null, pre_restore: "/documented" },
      post_backup_hook: "/old",
    },
  }, new Reporter(() => assert.fail("warned")));
  assert.deepEqual(backup.hooks, { pre_backup: "/worked", post_backup: "/old", pre_restore: "/documented" });
});

Deno.test("a password file wins, is found beside the config, and loses its line end", async () => {
  using file = scratch();
  const config = await file.load(JSON.stringify({ kopia: { ...kopia, password_file: "my password" } }));
  for (const content of ["a b", "a b\n", "\uFEFFa b\r\n", Buffer.from("\uFEFFa b\r\n", "utf16le")]) {
    await Deno.writeFile(`${file.directory}/my password`, Buffer.from(content as string));
    assert.equal(await repositoryPassword(config), "a b");
  }
  await Deno.writeTextFile(`${file.directory}/my password`, "\n");
  await assert.rejects(repositoryPassword(config), /my password is empty/);
  assert.equal(parse({ logging: { file: "~/a b.log" } }).logging.file, `${Deno.env.get("HOME")}/a b.log`);
});

Deno.test("editing a key keeps comments and unknown keys, and a bad value changes nothing", async () => {
  using file = scratch();
  await file.load(CLEAN.replace("45,", '45, // slow\n    "mine": [1],'));
  const { retention } = await editConfig(file.path, [[["backup", "stop_timeout"], 9], [["retention", "daily"], 2]]);
  const edited = await Deno.readTextFile(file.path);
  assert.equal(retention.daily, 2);
  assert.match(edited, /"stop_timeout": 9, \/\/ slow\n {4}"mine": \[1\],/);
  await assert.rejects(editConfig(file.path, [[["retention", "daily"], -1]]), /retention.daily/);
  assert.equal(await Deno.readTextFile(file.path), edited);
});

Deno.test("any damage to a config gives a result or a failure with a fix, never a crash", async () => {
  const damaged = fc.tuple(fc.nat(CLEAN.length), fc.nat(12), fc.oneof(fc.string(), fc.json()))
    .map(([at, length, text]) => CLEAN.slice(0, at) + text + CLEAN.slice(at + length));
  const strange = fc.dictionary(
    fc.constantFrom("backup", "units", "replicas", "backup.hooks", "logging"),
    fc.jsonValue(),
  );
  await fc.assert(
    fc.property(fc.oneof(damaged, strange), (value) => {
      try {
        return parse(value).path === "/etc/c.json";
      } catch (error) {
        return error instanceof Failure && error.hint !== "";
      }
    }),
    { seed: 6, numRuns: 500 },
  );
});

Deno.test("the masked config shows no secret, wherever it stands", () => {
  const storages = [
    "s3 --bucket b --secret-access-key XXX --session-token=XXX",
    "b2 --bucket b --key 'XXX XXX'",
    "webdav --url https://me:XXX@example.com/dav?t=XXX --webdav-password XXX",
    "sftp --path sftp://me:XXX@example.com/p --key-data XXX",
    "rclone --remote-path :sftp,pass=XXX:p --rclone-args=--sftp-pass=XXX --rclone-env RCLONE_S3_SECRET_ACCESS_KEY=XXX",
    "azure --container c --sas-token 'sig=XXX' --storage-key 'XXX",
  ];
  const commands = ["PGPASSWORD=XXX pg_dump", "mysqldump -pXXX", "curl -u me:XXX https://example.com/XXX", [
    "x",
    "--token",
    "XXX",
  ]];
  const config = parse({
    kopia: { ...kopia, password: "XXX", password_file: "/etc/password" },
    replicas: storages.map((kopia_params, index) => ({ name: `r${index}`, kopia_params })),
    notifications: { url: "tgram://XXX/1", secret: "XXX", api_url: "https://XXX@example.com" },
    monitoring: { heartbeat_url: "https://example.com/XXX" },
    backup: { hooks: { pre_backup: commands.map((command) => ({ command })) } },
  });
  const shown = JSON.stringify(maskedConfig(config));
  assert.doesNotMatch(shown, /XXX/);
  for (const kept of [kopia.kopia_params, "/etc/password", "--bucket=b", "pg_dump"]) {
    assert.ok(shown.includes(kept), kept);
  }
  assert.ok(holdsSecrets(config));
  assert.ok(!holdsSecrets(parse({ kopia: { kopia_params: kopia.kopia_params, password_file: "/etc/password" } })));
});

Deno.test("generated passwords differ and are acceptable; weak ones are not", () => {
  assert.notEqual(generatePassword(), generatePassword());
  assert.equal(newPasswordProblem(generatePassword()), undefined);
  for (const weak of ["short", " long enough ", "two\nlines here", "CHANGE_ME_TO_A_SECURE_PASSWORD"]) {
    assert.ok(newPasswordProblem(weak));
  }
});
