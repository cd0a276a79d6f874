import { plainText } from "../../host/plain-text.ts";
import { sum } from "../../quantities.ts";
import { type Colour, paint, print } from "./output.ts";
import { hang, NARROWEST, widthOf } from "./wrap.ts";

export type Cell = string | { text: string; colour: Colour };

const GAP = "  ";

/**
 * Prints aligned columns. Cells are untrusted text. A narrow terminal loses the `spare` columns, in that order, until
 * the rest fit, and the last column breaks between words.
 */
export function printTable(headings: string[], rows: Cell[][], spare: string[] = []): void {
  const all = [headings.map((text): Cell => ({ text, colour: "bold" })), ...rows];
  let columns = headings.map((heading, index) => {
    const width = all.reduce((most, row) => Math.max(most, plainText(textOf(row[index])).length), 0);
    return { heading, index, width };
  });
  const lastMargin = (): number => sum(columns.slice(0, -1).map(({ width }) => width + GAP.length));
  for (const unwanted of spare) {
    if (lastMargin() + Math.min(columns.at(-1)?.width ?? 0, NARROWEST) <= widthOf(Deno.stdout)) break;
    columns = columns.filter(({ heading }) => heading !== unwanted);
  }
  const margin = lastMargin();
  for (const row of all) {
    const cells = columns.map(({ index, width }, place) => {
      const cell = row[index];
      const text = place === columns.length - 1 ? hang(textOf(cell), margin) : plainText(textOf(cell)).padEnd(width);
      return typeof cell === "object" ? paint(cell.colour, text) : text;
    });
    print(cells.join(GAP).trimEnd());
  }
}

function textOf(cell: Cell | undefined): string {
  return typeof cell === "object" ? cell.text : cell ?? "";
}
