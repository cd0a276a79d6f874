import { UsageError } from "../errors.ts";

/** For commands about one unit, which is named by `--unit` or by the first argument. Returns it and the other arguments. */
export function unitAndRest(flag: string | undefined, words: (string | undefined)[], most: number): [string, string[]] {
  const [unit, ...rest] = [flag, ...words].filter((word) => word !== undefined);
  if (unit === undefined) {
    throw new UsageError("No unit is named", `"kopi-docka list --snapshots" shows the saved ones.`);
  }
  if (rest.length > most) throw new UsageError("The unit is named twice", "Leave out --unit, or the first argument.");
  return [unit, rest];
}
