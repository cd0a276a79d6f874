import { plainText } from "../../host/plain-text.ts";

/** Untrusted text, broken between words to fit a terminal beside a margin. Elsewhere it stays one line. */
export function wrap(text: string, margin: number): string[] {
  if (!Deno.stdout.isTerminal()) return [plainText(text)];
  const width = Math.max((Deno.consoleSize().columns || 80) - margin, 20);
  return plainText(text).match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "g")) ?? [""];
}
