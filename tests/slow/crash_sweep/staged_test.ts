import { sweepAll } from "./sweep.ts";

Deno.test("staged: SIGKILL at any moment loses nothing and leaves nothing down", (t) =>
  sweepAll(t, { capture: "staged", files: 2100 }, 0));
