import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import { CHECKOUT } from "../rig/tools.ts";

/** Each page's text, by its path in the checkout. */
const pages = new Map(
  globSync(["README.md", "docs/**/*.md"], { cwd: CHECKOUT }).map((page) => [page, readFromCheckout(page)]),
);

function readFromCheckout(path: string) {
  return Deno.readTextFileSync(join(CHECKOUT, path));
}

function withoutCodeBlocks(text: string) {
  return text.replace(/^ *```.*?^ *```/gms, "");
}

/** The first group of each match, on every page. */
function mentions(pattern: RegExp, prepare = (text: string) => text) {
  return [...pages].flatMap(([page, text]) =>
    [...prepare(text).matchAll(pattern)].map(([, name]) => [page, name!] as const)
  );
}

/** As GitHub makes them from the headings. */
function anchorsOf(page: string) {
  const headings = withoutCodeBlocks(pages.get(page) ?? "").matchAll(/^#+ (.+)$/gm);
  return [...headings].map(([, heading]) => heading!.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

function isBroken(path: string, anchor: string | undefined) {
  return !existsSync(join(CHECKOUT, path)) || anchor !== undefined && !anchorsOf(path).includes(anchor);
}

const links = mentions(/\]\((?!https?:)([^)]+)\)/g, withoutCodeBlocks).map(([page, target]) => {
  const [file, anchor] = target.split("#");
  return { page, target, anchor, path: file ? join(dirname(page), file) : page };
});

Deno.test("every link in the README and the docs leads to a file, and to a heading in it", () => {
  assert.ok(links.some(({ anchor }) => anchor));
  const broken = links.filter(({ path, anchor }) => isBroken(path, anchor));
  assert.deepEqual(broken.map(({ page, target }) => `${page}: ${target}`), []);
});

Deno.test("the README links to every page", () => {
  const linked = links.filter(({ page }) => page === "README.md").map(({ path }) => path);
  assert.deepEqual([...pages.keys()].filter((page) => page !== "README.md" && !linked.includes(page)), []);
});

Deno.test("every file of the checkout that a page names exists", () => {
  // A name with NAME or a star in it is a pattern.
  const paths = mentions(/(?<![\w./-])((?:src|tests|scripts|docs|\.ci|\.github)\/[\w./*-]*\w)/g)
    .filter(([, path]) => !/NAME|\*/.test(path));
  // A bare name may be in any directory of the source or the tests.
  const names = mentions(/`([\w/-]+\.ts)`/g);
  const files = globSync("{src,tests,scripts}/**/*.ts", { cwd: CHECKOUT });
  assert.ok(paths.length > 0 && names.length > 0);
  assert.deepEqual([
    ...paths.filter(([, path]) => !existsSync(join(CHECKOUT, path))),
    ...names.filter(([, name]) => !files.some((file) => `/${file}`.endsWith(`/${name}`))),
  ], []);
});

Deno.test("every page that a message of the program names exists", () => {
  const named = globSync("src/**/*.ts", { cwd: CHECKOUT })
    .flatMap((file) => [...readFromCheckout(file).matchAll(/\b(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)]);
  assert.ok(named.length > 0);
  assert.deepEqual(named.filter(([, path, anchor]) => isBroken(path!, anchor)).map(([name]) => name), []);
});
