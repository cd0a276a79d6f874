import { plainText } from "../../host/plain-text.ts";
import { type Colour, paint, print } from "./output.ts";

export type Cell = string | { text: string; colour: Colour };

/** Prints aligned columns. Cells are untrusted text. */
export function printTable(headings: string[], rows: Cell[][]): void {
  const all = [headings.map((text): Cell => ({ text, colour: "bold" })), ...rows];
  const textOf = (cell: Cell | undefined): string => plainText(typeof cell === "object" ? cell.text : cell ?? "");
  const widths = headings.map((_, column) => all.reduce((most, row) => Math.max(most, textOf(row[column]).length), 0));
  for (const row of all) {
    const cells = row.map((cell, column) => {
      const text = textOf(cell).padEnd(column === row.length - 1 ? 0 : widths[column] ?? 0);
      return typeof cell === "object" ? paint(cell.colour, text) : text;
    });
    print(cells.join("  ").trimEnd());
  }
}
