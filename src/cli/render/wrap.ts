import { plainText } from "../../host/plain-text.ts";

export type Stream = typeof Deno.stdout | typeof Deno.stderr;

/** With less room than this, text runs over the edge rather than down it. */
export const NARROWEST = 20;

/** How many characters fit on a line. Files and pipes have no limit. */
export function widthOf(stream: Stream): number {
  if (!stream.isTerminal()) return Infinity;
  try {
    return Deno.consoleSize().columns || 80;
  } catch {
    return 80; // The terminal was closed just now, which must not stop a run.
  }
}

/** Untrusted text, broken between words to fit beside a margin. A command in quotes stays whole, to be copied. */
export function wrap(text: string, margin: number, stream: Stream = Deno.stdout): string[] {
  const plain = plainText(text);
  const width = Math.max(widthOf(stream) - margin, NARROWEST);
  if (plain.length <= width) return [plain];
  const lines: string[] = [];
  let line = "";
  for (const [word] of plain.matchAll(/ *(?:"kopi-docka [^"]*"|"systemctl [^"]*"|[^ ])+/g)) {
    if (line !== "" && line.length + word.length > width) {
      lines.push(line);
      line = word.trimStart();
    } else line += word;
  }
  return [...lines, line];
}

/** Like `wrap`, as one text whose later lines are indented to the margin. */
export function hang(text: string, margin: number, stream: Stream = Deno.stdout): string {
  return wrap(text, margin, stream).join(`\n${" ".repeat(margin)}`);
}
