// An exclude pattern, as tar's --exclude takes it.

/** Stands for one character: `literal`, or without that any of several. `source` is a regular expression for it. */
export interface Token {
  literal?: string;
  source: string;
}

const CLASSES = new Map(Object.entries({
  alpha: "\\p{L}",
  alnum: "\\p{L}\\d",
  digit: "\\d",
  lower: "\\p{Ll}",
  upper: "\\p{Lu}",
  space: "\\s",
  xdigit: "\\da-fA-F",
  punct: "\\p{P}\\p{S}",
}));

const compiled = new Map<string, Pattern>();

/**
 * A pattern matches a path or any tail of it that begins after a slash, `*` also matches slashes, and `./` ties it to
 * the top. A trailing slash restricts it to directories.
 */
export class Pattern {
  readonly directoriesOnly: boolean;
  /** What lies between the stars. It is matched against "/path", so a pattern that is not tied begins with a star. */
  readonly runs: Token[][] = [[]];
  private readonly searches: RegExp[];

  private constructor(text: string) {
    this.directoriesOnly = text.endsWith("/");
    const body = text.replace(/\/+$/, "");
    for (const token of tokenize(body.startsWith("./") ? body.slice(1) : /^\*+\//.test(body) ? body : `*/${body}`)) {
      if (token !== "*") this.runs.at(-1)?.push(token);
      else if (this.runs.length === 1 || this.runs.at(-1)?.length) this.runs.push([]);
    }
    this.searches = this.runs.map((run, index) => {
      const source = run.map(({ source }) => source).join("") + (index === this.runs.length - 1 ? "$" : "");
      return new RegExp(source, index === 0 ? "ysu" : "gsu");
    });
  }

  static of(text: string): Pattern {
    return compiled.getOrInsertComputed(text, () => new Pattern(text));
  }

  matches(path: string, isDirectory: boolean): boolean {
    return (isDirectory || !this.directoriesOnly) && this.find(path) !== undefined;
  }

  /**
   * Where each run lies in "/path", if the pattern matches. Each is taken at its first place and never tried again, so
   * no pattern from a label can take exponential time.
   */
  find(path: string): RegExpExecArray[] | undefined {
    const text = `/${path}`;
    const found: RegExpExecArray[] = [];
    let position = 0;
    for (const search of this.searches) {
      search.lastIndex = position;
      const run = search.exec(text);
      if (!run) return undefined;
      found.push(run);
      position = search.lastIndex;
    }
    return found;
  }
}

function tokenize(pattern: string): (Token | "*")[] {
  return [...pattern.matchAll(/\[([!^]?)(\]?(?:\[:\w+:\]|[^\]])*)\]|\\?./gsu)].map(([text, negated, set]) => {
    if (set) return { source: `[${negated ? "^" : ""}${membersOf(set)}]` };
    if (text === "*") return "*";
    if (text === "?") return { source: "." };
    // A set with no member matches nothing.
    if (set === "") return { source: "[]" };
    const literal = text.length > 1 ? text.replace(/^\\/, "") : text;
    return { literal, source: escaped(literal) };
  });
}

function membersOf(set: string): string {
  return [...set.matchAll(/\[:(\w+):\]|(.)(?:-(.))?/gsu)].map(([, name, from = "", to = from]) => {
    if (name) return CLASSES.get(name) ?? "";
    return (from.codePointAt(0) ?? 0) <= (to.codePointAt(0) ?? 0) ? `${escaped(from)}-${escaped(to)}` : "";
  }).join("");
}

function escaped(character: string): string {
  return `\\u{${character.codePointAt(0)?.toString(16)}}`;
}
