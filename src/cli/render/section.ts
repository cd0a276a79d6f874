import { print } from "./output.ts";
import { hang } from "./wrap.ts";

const MARGIN = 17;

/** Prints lines of untrusted text under one label. */
export function printSection(label: string, lines: string[]): void {
  lines.forEach((line, index) => print(`  ${index === 0 ? label : ""}`.padEnd(MARGIN) + hang(line, MARGIN + 2)));
}
