import { sweepAll } from "./sweep.ts";

Deno.test("direct: SIGKILL at any moment loses nothing and leaves nothing down", (t) =>
  sweepAll(t, { capture: "direct" }, 3));
