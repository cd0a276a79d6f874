import assert from "node:assert/strict";

/** A directory that a shell script fills, and that goes at the end of the test. */
export async function scratch(script: string) {
  const path = await Deno.realPath(await Deno.makeTempDir());
  const sh = async (text: string) => {
    const { success, stderr } = await new Deno.Command("sh", { args: ["-ec", text], cwd: path }).output();
    assert.ok(success, new TextDecoder().decode(stderr));
  };
  await sh(script);
  return { path, sh, [Symbol.asyncDispose]: () => sh(`rm -rf --one-file-system ${path}`) };
}
