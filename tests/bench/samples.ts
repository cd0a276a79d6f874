export const UNITS = { window: "s", total: "s", memory: "MB", growth: "MB", download: "MB", written: "MB" } as const;
export type Figure = keyof typeof UNITS;

export interface Series {
  work: string;
  contender: string;
  figure: Figure;
  values: number[];
}

/** What results.json holds. */
export interface Results {
  machine: string;
  scale: number;
  scenarios: Record<string, { measured_at: string; engine: string; series: Series[] }>;
}

/** The measurements of one scenario. */
export class Samples {
  readonly series: Series[] = [];

  add(work: string, contender: string, figure: Figure, value: number): void {
    const rounded = Math.round(value * 1000) / 1000;
    const known = find(this.series, work, contender, figure);
    if (known) known.push(rounded);
    else this.series.push({ work, contender, figure, values: [rounded] });
    console.error(`  ${work}, ${contender}: ${figure} ${format(value)} ${UNITS[figure]}`);
  }
}

export function find(series: Series[] | undefined, work: string, contender: string, figure: Figure) {
  return series?.find((one) => one.work === work && one.contender === contender && one.figure === figure)?.values;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)]! + sorted[Math.floor(sorted.length / 2)]!) / 2;
}

export function format(value: number): string {
  return value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0);
}

/** The median, with the range and the number of samples. */
export function summarize(values: number[], figure: Figure): string {
  const spread = `${format(Math.min(...values))}-${format(Math.max(...values))}, `;
  return `${format(median(values))} ${UNITS[figure]} (${values.length > 1 ? spread : ""}n=${values.length})`;
}
