import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from "jsonc-parser";
import { Failure } from "../errors.ts";
import { describePosition } from "./text-file.ts";

export type KeyPath = (string | number)[];
export type Section = Record<string, unknown>;

const SYNTAX_PROBLEMS: Record<string, [problem: string, fix: string]> = {
  CommaExpected: ["a comma is missing", "Put a comma after the value before it."],
  ColonExpected: ["a colon is missing", `Write "key": value.`],
  ValueExpected: ["a value is missing", "Give a value, or remove the key or the extra comma."],
  PropertyNameExpected: ["a key is missing", `Write "key": value, or remove the extra comma.`],
  CloseBraceExpected: ["a closing } is missing", "Add it; if the file was cut short, restore a copy."],
  CloseBracketExpected: ["a closing ] is missing", "Add it; if the file was cut short, restore a copy."],
  EndOfFileExpected: ["there is more text after the closing }", "Remove it, or the } that closes too early."],
  UnexpectedEndOfString: ["a closing quote is missing", `End the text with " on the same line.`],
  UnexpectedEndOfComment: ["a comment is not closed", "End it with */."],
  InvalidEscapeCharacter: ["a backslash is not doubled", "Write \\\\ for each backslash."],
  InvalidCharacter: ["a text holds a control character", "Remove it; write a tab as \\t."],
};
const NOT_JSON: [string, string] = [
  "this is not JSON",
  `Put keys and text in straight double quotes ("), write true, false and null in lower case, and start comments with //.`,
];

/** A config's text as JSON with comments and trailing commas. Errors give line and column, and never quote the text. */
export class ConfigDocument {
  readonly value: Section;
  private readonly root: Node;

  constructor(private readonly text: string, readonly path: string) {
    const errors: ParseError[] = [];
    const root = parseTree(text, errors, { allowTrailingComma: true });
    if (text.trim() === "") {
      throw new Failure(`${path} is empty`, `Make a config with "kopi-docka new-config --force".`);
    }
    if (errors[0]) {
      throw this.failure(errors[0].offset, ...SYNTAX_PROBLEMS[printParseErrorCode(errors[0].error)] ?? NOT_JSON);
    }
    if (root?.type !== "object") {
      throw this.failure(0, "a config is one JSON object", "Start it with { and end it with }.");
    }
    this.root = root;
    this.refuseConflicts(root, []);
    this.value = getNodeValue(root);
  }

  /** The file, with the line and column of this key or of the nearest section around it. */
  locate(key: KeyPath): string {
    for (let length = key.length; length > 0; length--) {
      const node = findNodeAtLocation(this.root, key.slice(0, length));
      const start = node?.parent?.type === "property" ? node.parent : node;
      if (start) return `${this.path}, ${describePosition(this.text, start.offset)}`;
    }
    return this.path;
  }

  private refuseConflicts(node: Node, key: KeyPath): void {
    if (node.type === "array") node.children?.forEach((item, index) => this.refuseConflicts(item, [...key, index]));
    if (node.type !== "object") return;
    const seen = new Map<string, Node>();
    for (const [name, value] of node.children?.map((property) => property.children ?? []) ?? []) {
      if (!name || !value) continue;
      const first = seen.get(name.value);
      if (first && JSON.stringify(getNodeValue(first)) !== JSON.stringify(getNodeValue(value))) {
        const problem = `${keyName([...key, name.value])} is given twice, with different values`;
        throw this.failure(
          name.offset,
          problem,
          `Keep this or the one at ${describePosition(this.text, first.offset)}.`,
        );
      }
      seen.set(name.value, value);
      this.refuseConflicts(value, [...key, name.value]);
    }
  }

  private failure(offset: number, problem: string, fix: string): Failure {
    return new Failure(`${this.path}, ${describePosition(this.text, offset)}: ${problem}`, fix);
  }
}

/** `replicas[0].name` */
export function keyName(key: KeyPath): string {
  return key.map((part) => typeof part === "number" ? `[${part}]` : `.${part}`).join("").slice(1);
}

export function isSection(value: unknown): value is Section {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
