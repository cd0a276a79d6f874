import { sweepAll } from "./sweep.ts";

Deno.test("staged with reflinks on XFS: SIGKILL at any moment loses nothing and leaves nothing down", (t) =>
  sweepAll(t, { capture: "staged", filesystem: "xfs" }, 4));
