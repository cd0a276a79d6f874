import { BARE, OURS, PYTHON, RESTIC } from "./contenders.ts";
import { find, format, median, type Series } from "./samples.ts";

const [WIDTH, BARS_LEFT, BARS_WIDTH, ROW] = [720, 200, 440, 28];
const PANELS = [["first", "First backup"], ["nightly", "Nightly backup"]] as const;
const CONTENDERS = [BARE, OURS, RESTIC, PYTHON];

/** The standard unit's median windows, as bars on one scale. */
export function windowChart(series: Series[]): string {
  const seconds = (work: string, contender: string) => median(find(series, work, contender, "window")!);
  const longest = Math.max(...PANELS.flatMap(([work]) => CONTENDERS.map((name) => seconds(work, name))));
  const shapes = [
    `<text x="20" y="32" font-size="18" font-weight="bold">How long the containers are down</text>`,
    `<text x="20" y="54" fill="#59636e">50,000 files and a 1 GiB database. Medians; shorter is better.</text>`,
  ];
  let y = 60;
  for (const [work, title] of PANELS) {
    shapes.push(`<text x="20" y="${y += ROW + 6}" font-weight="bold">${title}</text>`);
    for (const name of CONTENDERS) {
      const width = Math.round(seconds(work, name) / longest * BARS_WIDTH);
      const [colour, weight] = name === OURS ? ["#0969da", "bold"] : ["#afb8c1", "normal"];
      y += ROW;
      shapes.push(
        `<text x="20" y="${y}" font-weight="${weight}">${name}</text>`,
        `<rect x="${BARS_LEFT}" y="${y - 15}" width="${width}" height="20" rx="2" fill="${colour}"/>`,
        `<text x="${BARS_LEFT + width + 8}" y="${y}" font-weight="${weight}">${format(seconds(work, name))} s</text>`,
      );
    }
  }
  const size = `width="${WIDTH}" height="${y + 24}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${y + 24}" role="img"`,
    `font-family="Helvetica, Arial, sans-serif" font-size="14" fill="#1f2328">`,
    `<title>Downtime of a backup, beside other tools</title>`,
    `<rect ${size} rx="6" fill="#ffffff"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
