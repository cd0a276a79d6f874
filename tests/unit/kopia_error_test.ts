import assert from "node:assert/strict";
import { KopiaError } from "../../src/kopia/kopia-error.ts";

Deno.test("Kopia's complaint is quoted without the progress before it", () => {
  const counts = "1 hashing, 0 hashed (4 B), 0 cached (0 B), uploaded";
  for (
    const progress of [
      ` | ${counts} 0 B, estimating...`,
      ` * ${counts} 1.5 MB (2 fatal errors), estimated 3 MB (50.0%) 1m2s left  `,
    ]
  ) {
    const { message } = new KopiaError("snapshot create", `${progress}\n${progress}upload error: X`, {
      code: 1,
      signal: null,
    });
    assert.equal(message, `Kopia's "snapshot create" failed: upload error: X`);
  }
});
