// Writes text, colours, labelled sections and JSON to the standard streams.
import { hang, type Stream } from "./wrap.ts";

export const DRY_RUN = "This was a dry run: nothing was changed.";

const SECTION_MARGIN = 17;
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 } as const;
export type Colour = keyof typeof COLOURS;

/** Colours text for a terminal, unless NO_COLOR is set. */
export function paint(colour: Colour, text: string, stream: Stream = Deno.stdout): string {
  return stream.isTerminal() && !Deno.noColor ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** A reader that has gone (a closed pipe or terminal) must not stop a run that has containers to start. */
export function writeTo(stream: Stream, text: string): void {
  const bytes = new TextEncoder().encode(text);
  try {
    for (let done = 0; done < bytes.length;) done += stream.writeSync(bytes.subarray(done));
  } catch (error) {
    const readerGone = error instanceof Deno.errors.BrokenPipe || /os error 5\b/.test(String(error));
    if (!readerGone && stream === Deno.stdout) throw error;
  }
}

/** Prints our own text as it is. Names from outside go through `plainText` first, or through `printLines`. */
export function print(text = ""): void {
  writeTo(Deno.stdout, `${text}\n`);
}

/** Prints sentences that may hold names from containers or the storage. On a terminal they break between words. */
export function printLines(lines: string[]): void {
  for (const line of lines) print(hang(line, line.startsWith(" ") ? 4 : 0));
}

/** JSON is read on terminals too, so it also escapes the control and direction characters that it need not. */
export function printJson(value: unknown): void {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  print(JSON.stringify(value, null, 2).replace(/[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g, escape));
}

/** Prints lines of untrusted text under one label. */
export function printSection(label: string, lines: string[]): void {
  lines.forEach((line, index) =>
    print(`  ${index === 0 ? label : ""}`.padEnd(SECTION_MARGIN) + hang(line, SECTION_MARGIN + 2))
  );
}
