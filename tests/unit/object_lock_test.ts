import assert from "node:assert/strict";
import { askObjectLock } from "../../src/storage/backends/s3.ts";

async function told(locks: boolean): Promise<string> {
  const lines: string[] = [];
  const tell = (more: string[]) => lines.push(...more);
  await askObjectLock({ confirm: () => locks, choose: () => "COMPLIANCE", text: () => "14", tell } as never);
  return lines.join(" ");
}

Deno.test("the wizard tells of a lifecycle rule for a bucket with object lock, and for no other", async () => {
  assert.match(await told(true), /deletes old versions after 14 days\. The rule must never expire or hide current/);
  assert.equal(await told(false), "");
});
