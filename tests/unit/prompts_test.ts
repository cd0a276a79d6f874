import assert from "node:assert/strict";

Deno.test("a question that nobody answers fails after 30 minutes", async () => {
  const asker = `
    import { askSecret } from "${import.meta.resolve("../../src/cli/prompts.ts")}";
    const realTimeout = setTimeout;
    globalThis.setTimeout = (callback, ms) => realTimeout(callback, ms === 30 * 60_000 ? 50 : ms);
    await askSecret(new AbortController().signal, "Password").catch((error) => console.error(error.message));`;
  await using child = new Deno.Command(Deno.execPath(), {
    args: ["eval", "--config", `${import.meta.dirname}/../../deno.json`, asker],
    stdin: "piped",
    stdout: "null",
    stderr: "piped",
    signal: AbortSignal.timeout(60_000),
  }).spawn();
  const stderr = await new Response(child.stderr).text();
  await child.stdin.close();
  assert.match(stderr, /There was no answer for 30 minutes/);
  assert.equal((await child.status).code, 0);
});
