// Keeps Kopia away from what a listing omits, and from the names that it would misread.
import { baseName, childPath, parentPath, type Raw, toRaw, toText } from "../../host/raw-path.ts";
import { isAwkwardName, PLACEHOLDER_SUFFIX } from "../../points/sidecar.ts";
import { packedNames, unpack } from "../../tree/entry.ts";
import type { Scope } from "../../tree/exclusion.ts";
import type { Listing } from "../../tree/listing.ts";
import { Pattern } from "../../tree/pattern.ts";
import { literally, PatternRules } from "./pattern-rules.ts";

/** Patterns that mean no more to Kopia than to tar. */
const PLAIN_PATTERN = /^[\w.*?-]+$/;
/** What Kopia makes of a byte that is not UTF-8. One rule hides all names that have it. */
const STRAY_BYTE = "\ufffd";
/** With more placeholder names than this, a directory that holds little else is hidden as a whole. */
const MANY_PLACEHOLDERS = 100;

/** The name under which Kopia sees an entry, and matches it against ignore rules. */
function asKopiaSees(name: Raw): string {
  return toText(name.endsWith(PLACEHOLDER_SUFFIX) ? name.slice(0, -PLACEHOLDER_SUFFIX.length) : name);
}

/**
 * The topmost paths that Kopia must not read from the source: awkward names, and the siblings that it cannot tell from
 * them. A name that is only the placeholder suffix matches no rule, so its whole directory counts.
 */
export function unreadablePaths(listing: Listing): Set<Raw> {
  const unreadable = new Set<Raw>();
  const below = new Set<Raw>();
  for (const { path, contents } of listing.directories.values()) {
    if (unreadable.has(path) || path !== "" && below.has(parentPath(path))) below.add(path);
    if (below.has(path)) continue;
    const names = packedNames(contents.packed).filter((name) => !contents.omitted.has(name)).toArray();
    const hidden = new Set([...names, ...contents.omitted.keys()].filter(isAwkwardName).map(asKopiaSees));
    const placeholders = hidden.values().filter((name) => !name.includes(STRAY_BYTE)).toArray().length;
    const isMostlyHidden = placeholders > Math.max(MANY_PLACEHOLDERS, names.length / 2) &&
      contents.subdirectories.length === 0 && contents.omitted.size === 0;
    if (hidden.has("") || isMostlyHidden) [unreadable, below].forEach((set) => set.add(path));
    else {
      for (const name of names) {
        const seen = asKopiaSees(name);
        if (hidden.has(seen) || seen.includes(STRAY_BYTE)) unreadable.add(childPath(path, name));
      }
    }
  }
  return unreadable;
}

/**
 * Rules that keep Kopia out of what the listing omits and out of `skipped`, and out of nothing else. `skipped` includes
 * the `unreadablePaths`. Kopia tries each rule on each entry, so a path gets its own only where no pattern will do.
 */
export function ignoreRules(listing: Listing, scope: Scope, skipped: Set<Raw>): string[] {
  const plain = scope.exclude_patterns.filter((pattern) => PLAIN_PATTERN.test(pattern));
  const plainPatterns = plain.map(Pattern.of);
  const translations = scope.exclude_patterns.map((pattern) => new PatternRules(Pattern.of(pattern)));
  const others = [...skipped];
  for (const { path: directory, contents: { packed, omitted } } of listing.directories.values()) {
    for (const { name, type } of omitted.size > 0 ? unpack(packed) : []) {
      if ((omitted.get(name) ?? "socket") === "socket") continue;
      if (plainPatterns.some((pattern) => pattern.matches(asKopiaSees(name), true))) continue;
      const path = childPath(directory, name);
      const isCovered = !name.endsWith(PLACEHOLDER_SUFFIX) &&
        translations.some((rules) => rules.cover(toText(path), type === "directory"));
      if (!isCovered) others.push(path);
    }
  }
  const exact = others.filter((path) => baseName(path) !== PLACEHOLDER_SUFFIX).map((path) => {
    const seen = asKopiaSees(baseName(path));
    if (seen.includes(STRAY_BYTE)) return `*${STRAY_BYTE}*`;
    return literally(`/${toText(childPath(parentPath(path), toRaw(seen)))}`);
  });
  const translated = translations.flatMap(({ rules }) => rules);
  return [...new Set([...plain.map((pattern) => pattern.replace(/\*+/g, "*")), ...translated, ...exact])];
}
