// The page's few pictures. Each stands beside words that say the same.
const CIRCLE = "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18";

const PATHS = {
  good: `${CIRCLE}M8 12.5l2.7 2.7L16 9.5`,
  warn: "M12 4L2.8 19.5h18.4zM12 10v4.5M12 17v.1",
  bad: `${CIRCLE}M12 7.5V13M12 16.2v.1`,
  info: `${CIRCLE}M12 11v5.5M12 7.8v.1`,
  plain: `${CIRCLE}M8 12h8`,
  directory: "M3.5 6.5a1 1 0 0 1 1-1H9l2 2.5h8.5a1 1 0 0 1 1 1v9a1 1 0 0 1-1 1h-15a1 1 0 0 1-1-1z",
  file: "M6 3.5h8l4 4v13H6zM13.5 3.5V8H18",
  download: "M12 4v11M7.5 10.5L12 15l4.5-4.5M5 19.5h14",
  save: "M12 15V4M7.5 8.5L12 4l4.5 4.5M5 19.5h14",
  restore: "M4.5 5v4.5H9M4.8 9.5A7.8 7.8 0 1 1 4.5 14",
};

export function Icon({ name }: { name: keyof typeof PATHS }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
