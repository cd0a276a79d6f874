import assert from "node:assert/strict";
import { forecastOf } from "../../src/monitoring/alarms/filling-disk.ts";
import { alarmTags } from "../../src/monitoring/alarms/unusual-point.ts";
import { sourceMark } from "../../src/points/alarm.ts";

const [MB, GB, DAY] = [1e6, 1e9, 86_400_000];

Deno.test("an amount is unusual only if it is large in every way", () => {
  const judge = (now: number, recent: number[], unit = 1000) =>
    alarmTags({ storedBytes: now * MB }, recent.map((each) => ({ storedBytes: each * MB })), unit * MB)?.alarm;
  assert.equal(judge(500, [10, 20, 15]), "stored");
  assert.equal(judge(500, [10, 20]), undefined, "too little is known");
  assert.equal(judge(140, [10, 20, 15]), undefined, "under ten times the usual");
  assert.equal(judge(40, [0, 0, 0], 40), undefined, "small in itself");
  assert.equal(judge(500, [10, 20, 15], 100_000), undefined, "small beside the unit");
  assert.equal(judge(500, [10, 480, 20, 15, 10]), "stored", "once before is no habit");
  assert.equal(judge(500, [10, 480, 20, 15, 10, 450]), undefined, "a weekly job");
});

Deno.test("rewritten files are unusual unless the unit keeps rewriting them", () => {
  const [calm, rewriting] = [{ storedBytes: 1 }, { storedBytes: 1, rewritten: { files: 100, of: 100 } }];
  const judge = (...recent: typeof calm[]) => alarmTags(rewriting, recent, GB)?.alarm;
  assert.deepEqual([judge(calm), judge(calm, rewriting)], ["rewritten", "rewritten"]);
  assert.deepEqual([judge(), judge(rewriting), judge(calm, rewriting, rewriting)], [undefined, undefined, undefined]);
});

Deno.test("one source's habit of rewriting does not cover another", () => {
  const rewritten = { files: 890, of: 1490 };
  const night = { storedBytes: 1, rewritten, rewrittenSources: [sourceMark("db")] };
  const judge = (names: string[], recent: Parameters<typeof alarmTags>[1]) =>
    alarmTags(night, recent, GB, names.map((name) => ({ name, files: 600, of: 600 })))?.alarm_source;
  assert.equal(judge(["db"], [night, night]), undefined);
  assert.equal(judge(["db", "photos"], [night, night]), "photos");
  const uncounted = { storedBytes: 1, rewritten };
  assert.equal(judge(["db"], [uncounted, uncounted]), undefined, "nothing is known of its sources");
});

Deno.test("a disk is foretold to fill only by steady growth", () => {
  const days = (...free: number[]) =>
    forecastOf(free.map((each, day) => ({ time: day * DAY, free: each * GB })), free.at(-1) * GB)?.days;
  assert.equal(days(50, 48, 46, 44, 42), 21);
  assert.equal(days(100, 98, 96, 94, 92), undefined, "more than four weeks");
  assert.equal(days(50, 48, 46, 44), undefined, "too few days");
  assert.equal(days(90, 90, 20, 20, 20), undefined, "one import");
  assert.equal(days(20, 18, 16, 14, 20), undefined, "freed again");
});
