import { sweepAll } from "./sweep.ts";

Deno.test("stream: SIGKILL at any moment loses nothing and leaves nothing down", (t) =>
  sweepAll(t, { capture: "stream" }, 1));
