import type { Repository } from "./repository.ts";

/**
 * Sets this identity's policy (nothing ignored, nothing expired, compressed) and clears the sources' own.
 * It always writes, so it also proves that the storage takes writes.
 */
export function resetPolicies(
  repository: Repository,
  compression: string,
  sources: string[],
  signal?: AbortSignal,
): Promise<void> {
  const keepAll = ["Latest", "Hourly", "Daily", "Weekly", "Monthly", "Annual"].map((period) => [`keep${period}`, 0]);
  const identity = {
    noParent: true,
    retention: Object.fromEntries(keepAll),
    files: { ignoreCacheDirs: false },
    errorHandling: { ignoreUnknownTypes: true },
    // Large files are hashed in parts, on several cores.
    upload: { parallelUploadAboveSize: 256 * 2 ** 20 },
    compression: { compressorName: compression },
    metadataCompression: { compressorName: "zstd-fastest" },
  };
  const cleared = Object.fromEntries(sources.map((source) => [source, {}]));
  return importPolicies(repository, { [`${repository.user}@${repository.host}`]: identity, ...cleared }, signal);
}

/** Replaces a source's ignore rules, which have .gitignore's syntax. */
export function setIgnoreRules(
  repository: Repository,
  source: string,
  rules: string[],
  signal?: AbortSignal,
): Promise<void> {
  return importPolicies(repository, { [source]: { files: { ignore: rules } } }, signal);
}

async function importPolicies({ kopia }: Repository, policies: object, signal?: AbortSignal): Promise<void> {
  await kopia.run(["policy", "import"], { input: new Blob([JSON.stringify(policies)]).stream(), signal });
}
