import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let release: (() => void) | undefined;

/** Gives garbage back to the system. Left alone, an idle process keeps the 30 MB that compiling the program took. */
export function releaseMemory(): void {
  release ??= prepare();
  release();
}

function prepare(): () => void {
  setFlagsFromString("--expose-gc");
  const collect: (options: object) => void = runInNewContext("gc");
  const libc = Deno.dlopen("libc.so.6", { malloc_trim: { parameters: ["usize"], result: "i32" } });
  return () => {
    collect({ type: "major", execution: "sync", flavor: "last-resort" });
    libc.symbols.malloc_trim(0n);
  };
}
