import assert from "node:assert/strict";
import { Host, needTools, Terminal } from "../rig/mod.ts";

await needTools("shells");

Deno.test("fish and zsh complete commands, flags and choices", async () => {
  await using host = await Host.start({ engine: "none" });
  await host.sh("kopi-docka completions fish >kopi-docka.fish; mkdir zsh; kopi-docka completions zsh >zsh/_kopi-docka");
  const zsh = await Terminal.open(host, "zsh -f");
  await zsh.type("fpath+=/root/zsh; autoload compinit; compinit -u; echo ready$?\n");
  await zsh.waitFor("ready0");
  for (const [typed, rest] of [["show-c", "onfig"], ["--config x setup --skip-d", "eps"], ["completions z", "sh"]]) {
    const offered = await host.output(["fish", "-c", `source kopi-docka.fish; complete -C 'kopi-docka ${typed}'`]);
    assert.equal(offered.split("\t")[0], (typed + rest).split(" ").at(-1));
    await zsh.type(`kopi-docka ${typed}\t`);
    await zsh.waitFor(`kopi-docka ${typed}${rest}`);
    await zsh.press("C-u");
  }
});
