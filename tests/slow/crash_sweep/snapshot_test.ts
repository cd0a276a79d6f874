import { sweepAll } from "./sweep.ts";

Deno.test("snapshot on btrfs: SIGKILL at any moment loses nothing and leaves nothing down", (t) =>
  sweepAll(t, { capture: "snapshot", filesystem: "btrfs", files: 2100 }, 2));
