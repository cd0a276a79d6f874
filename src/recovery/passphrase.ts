import { randomInt } from "node:crypto";

export const PASSPHRASE_TYPES = ["words", "random"] as const;

const ALPHANUMERICS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

/** Five made-up words that can be read out (94 bits), or 24 letters and digits. */
export function generatePassphrase(type: typeof PASSPHRASE_TYPES[number]): string {
  const word = (): string => repeat(3, () => pick("bdfghjklmnprstvz") + pick("aeiou")).join("");
  return type === "words" ? repeat(5, word).join("-") : randomAlphanumerics(24);
}

export function randomAlphanumerics(length: number): string {
  return repeat(length, () => pick(ALPHANUMERICS)).join("");
}

function pick(letters: string): string {
  return letters.charAt(randomInt(letters.length));
}

function repeat(length: number, make: () => string): string[] {
  return Array.from({ length }, make);
}
