// The charts of docs/performance.md.
import { BARE, OURS, PYTHON, RESTIC } from "./contenders.ts";
import { type Figure, find, format, median, type Results } from "./samples.ts";

const [WIDTH, BARS_LEFT, BARS_WIDTH, ROW] = [720, 200, 440, 26];

interface Chart {
  title: string;
  subtitle: string;
  figure: Figure;
  contenders: string[];
  panels: [title: string, scenario: string, work: string][];
}

export const CHARTS: Record<string, Chart> = {
  "window.svg": {
    title: "How long the containers are down",
    subtitle: "50,000 files and a 1 GiB database.",
    figure: "window",
    contenders: [BARE, OURS, RESTIC, PYTHON],
    panels: [["First backup", "standard", "first"], ["Nightly backup", "standard", "nightly"]],
  },
  "night.svg": {
    title: "How long the whole backup takes",
    subtitle: "50,000 files and a 1 GiB database.",
    figure: "total",
    contenders: [OURS, RESTIC, PYTHON],
    panels: [
      ["Nothing has changed", "standard", "unchanged"],
      ["A night's changes", "standard", "nightly"],
      ["The same, with the database being written", "busy-nights", "nightly"],
    ],
  },
  "size.svg": {
    title: "The downtime with much more data",
    subtitle: "Nightly backups on ext4.",
    figure: "window",
    contenders: [BARE, OURS],
    panels: [
      ["2,000,000 files", "two-million", "nightly"],
      ["300,000 files in one directory", "one-directory", "nightly"],
      ["A file of 10 GiB that is being written", "large-file", "nightly"],
    ],
  },
};

/** The medians, as bars on one scale. Undefined until all of its scenarios have been measured. */
export function drawChart({ title, subtitle, figure, contenders, panels }: Chart, { scenarios }: Results) {
  const values = panels.map(([, scenario, work]) =>
    contenders.map((name) => find(scenarios[scenario]?.series, work, name, figure))
  );
  if (values.flat().includes(undefined)) return undefined;
  const medians = values.map((panel) => panel.map((samples) => median(samples!)));
  const longest = Math.max(...medians.flat());
  const shapes = [
    `<text x="20" y="32" font-size="18" font-weight="bold">${title}</text>`,
    `<text x="20" y="54" fill="#59636e">${subtitle} Medians; shorter is better.</text>`,
  ];
  let y = 60;
  for (const [panel, [heading]] of panels.entries()) {
    shapes.push(`<text x="20" y="${y += ROW + 6}" font-weight="bold">${heading}</text>`);
    for (const [index, name] of contenders.entries()) {
      const seconds = medians[panel]![index]!;
      const width = Math.round(seconds / longest * BARS_WIDTH);
      const [colour, weight] = name === OURS ? ["#0969da", "bold"] : ["#afb8c1", "normal"];
      y += ROW;
      shapes.push(
        `<text x="20" y="${y}" font-weight="${weight}">${name}</text>`,
        `<rect x="${BARS_LEFT}" y="${y - 15}" width="${width}" height="20" rx="2" fill="${colour}"/>`,
        `<text x="${BARS_LEFT + width + 8}" y="${y}" font-weight="${weight}">${format(seconds)} s</text>`,
      );
    }
  }
  const size = `width="${WIDTH}" height="${y + 24}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${y + 24}" role="img"`,
    `font-family="Helvetica, Arial, sans-serif" font-size="14" fill="#1f2328">`,
    `<title>${title}</title>`,
    `<rect ${size} rx="6" fill="#ffffff"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
