import { plainText } from "../../host/plain-text.ts";
import { print } from "./output.ts";

/** Prints lines of untrusted text under one label. */
export function printSection(label: string, lines: string[]): void {
  lines.forEach((line, index) => print(`  ${(index === 0 ? label : "").padEnd(15)}${plainText(line)}`));
}
