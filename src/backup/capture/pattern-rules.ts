// Puts an exclude pattern into Kopia's syntax, which is that of .gitignore and cannot say the same in one rule.
import type { Pattern } from "../../tree/pattern.ts";

/**
 * Rules that match the paths which they were shown, and nothing that the pattern does not. There is one for each way in
 * which the pattern's stars have reached across slashes, however many paths there are.
 */
export class PatternRules {
  /** By the stars that took a slash: the characters that each token has stood for. */
  private readonly shapes = new Map<string, Set<string>[][]>();

  constructor(private readonly pattern: Pattern) {}

  /** False if the pattern does not match this path. */
  cover(path: string, isDirectory: boolean): boolean {
    const { pattern } = this;
    const found = isDirectory || !pattern.directoriesOnly ? pattern.find(path) : undefined;
    if (!found) return false;
    let [shape, end] = ["", 0];
    for (const run of found) {
      // One rule serves a leading star at any depth.
      shape += end > 0 && run.input.slice(end, run.index).includes("/") ? "/" : "-";
      end = run.index + run[0].length;
    }
    const seen = this.shapes.getOrInsertComputed(shape, () => pattern.runs.map((run) => run.map(() => new Set())));
    found.forEach(([text], run) => {
      if (pattern.runs[run]?.every(({ literal }) => literal !== undefined)) return;
      [...text].forEach((character, token) => seen[run]?.[token]?.add(character));
    });
    return true;
  }

  get rules(): string[] {
    const { runs, directoriesOnly } = this.pattern;
    return [...this.shapes].map(([shape, seen]) =>
      runs.map((tokens, run) => {
        const star = run === 0 ? "" : run === 1 && runs[0]?.length === 0 ? "/**" : shape[run] === "/" ? "*/**/*" : "*";
        const texts = tokens.map(({ literal }, token) =>
          literal === undefined ? anyOf(seen[run]?.[token] ?? []) : literally(literal)
        );
        return star + texts.join("");
      }).join("") + (directoriesOnly ? "/" : "")
    );
  }
}

/** Kopia trims white space from a rule, unless that is in a set. */
export function literally(text: string): string {
  return text.replace(/[\\*?[\]]/g, "\\$&").replace(/[\s\x85]/g, "[$&]");
}

function anyOf(characters: Iterable<string>): string {
  return `[${[...characters].sort().map((character) => `\\${character}`).join("")}]`;
}
