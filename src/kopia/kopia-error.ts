import { Failure } from "../errors.ts";
import { mountThatMayHang } from "../host/guard/may-hang.ts";
import { maskSecrets } from "../host/secrets.ts";

const CHECK_STORAGE = `Check that the storage is mounted and reachable; "kopi-docka check" tests it.`;

/** A snapshot's progress ends in no line break, so the next message follows on its line. */
const PROGRESS =
  /[|/\\*-] \d+ hashing, .*?uploaded [\d.]+ \w*?B( \(\d+ [a-z ]+\))*(, estimating\.{3}|, estimated .*? left)?/g;

/** What Kopia prints, what that means, and what to do. The first match wins. */
const DIAGNOSES = [
  {
    kind: "wrong-password",
    pattern: /invalid repository password/,
    cause: "The repository password is wrong",
    hint: `Put the right one where "kopi-docka repo-which-config" says that it is kept.`,
  },
  {
    kind: "half-changed",
    pattern: /deserialize blob config|decrypt repository blobcfg/,
    cause: "A change of the password was cut off between its two writes",
    hint:
      `Run "kopi-docka change-password" again. It mends a local repository; for others, see docs/reference/storage.md.`,
  },
  {
    kind: "full",
    pattern: /no space left|quota exceeded/i,
    cause: "A disk is full",
    hint: `Free some room there; "kopi-docka prune" and "kopi-docka repo-maintenance" shrink the repository.`,
  },
  {
    kind: "read-only",
    pattern: /read-only file system/i,
    cause: "The storage is read-only",
    hint: "Make it writable, then try again.",
  },
  {
    kind: "host-key",
    pattern: /knownhosts: key mismatch|Host key verification failed/,
    cause: "The server's host key has changed",
    hint:
      `Somebody may be posing as the server. If it was reinstalled, remove its lines from the --known-hosts file and run "kopi-docka setup --force".`,
  },
  {
    kind: "host-key",
    pattern: /knownhosts: key is unknown/,
    cause: "The server's host key is not pinned",
    hint: `Run "kopi-docka setup --force", which shows the key and pins it.`,
  },
  {
    kind: "denied",
    pattern:
      /unable to authenticate|access denied for|signature we calculated|Access Key Id you provided|Access Denied\.|AuthenticationFailed|AuthorizationFailure|: 401\b|bad_auth_token/,
    cause: "The storage refuses the credentials",
    hint: `Give the right ones to "kopi-docka init" in the environment, or run "kopi-docka setup --force".`,
  },
  {
    kind: "no-bucket",
    pattern: /bucket does not exist|bucket doesn't exist|ContainerNotFound|PROPFIND \/: 404/,
    cause: "The bucket or directory does not exist",
    hint: "Create it at the provider, or correct its name in kopia_params.",
  },
  {
    kind: "occupied",
    pattern: /found existing data in storage location/,
    cause: "The storage holds other data and no repository",
    hint: "Name an empty directory, or a prefix that is not in use, in kopia_params.",
  },
  {
    kind: "bad-flag",
    pattern: /unknown long flag|required flag/,
    cause: "Kopia does not take these flags",
    hint: "Correct kopia_params in the config, or unset KOPI_DOCKA_KOPIA if it names an old Kopia.",
  },
  {
    kind: "no-repository",
    pattern: /repository not initialized|unable to read format blob.*BLOB not found/,
    cause: "There is no repository in the storage",
    hint: `If it is a disk, mount it. For a new repository, run "kopi-docka init".`,
  },
  {
    kind: "unreachable",
    pattern: /can't connect to storage|cannot open storage|unable to read format blob|connection (refused|reset|lost)/,
    cause: "The storage cannot be reached",
    hint: CHECK_STORAGE,
  },
] as const;

export class KopiaError extends Failure {
  readonly kind: typeof DIAGNOSES[number]["kind"] | "other";

  constructor(command: string, readonly stderr: string, status: Pick<Deno.CommandStatus, "code" | "signal">) {
    const diagnosis = DIAGNOSES.find(({ pattern }) => pattern.test(stderr));
    const readable = stderr.replace(PROGRESS, "").replace(/ &ssh\.ClientConfig\{.*\}:/g, "");
    const lines = [...new Set(readable.split(/[\r\n]+/).map((line) => line.trim()).filter(Boolean))];
    const telling = lines.filter((line) => (diagnosis?.pattern ?? /error|unable|fail|panic/i).test(line));
    const said = (telling.length > 0 ? telling : lines).slice(-2).join("; ").slice(0, 600);
    const detail = status.signal ? `killed by ${status.signal}` : said || `exit ${status.code}`;
    // Of a wrong password, Kopia only says the same again, at length.
    const quote = diagnosis?.kind === "wrong-password" ? "" : ` (Kopia: ${detail})`;
    const message = diagnosis ? diagnosis.cause + quote : `Kopia's "${command}" failed: ${detail}`;
    super(maskSecrets(message), diagnosis?.hint ?? CHECK_STORAGE);
    this.kind = diagnosis?.kind ?? "other";
  }
}

/** For a program that was reading or writing `path`, which may be what stopped answering. */
export function stalledAt(program: string, path: string, seconds: number, cause?: unknown): Failure {
  return new Failure(
    `${program} made no progress on ${path} for ${seconds} s${
      cause ? ": that mount or the storage does not answer" : ""
    }`,
    "Bring back what serves it. If it is only slow, raise kopia.stall_timeout.",
    { cause },
  );
}

/** For the errors of a Kopia that works on `path`. If that is on a network or FUSE mount, a stall may be the mount's. */
export function blameStallOn(path: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof KopiaStalled && mountThatMayHang(path)
      ? stalledAt("Kopia", path, error.seconds, error)
      : error;
  };
}

export class KopiaStalled extends Failure {
  constructor(command: string, readonly seconds: number) {
    super(
      `The storage does not answer: Kopia's "${command}" made no progress for ${seconds} s`,
      `${CHECK_STORAGE} If it is only slow, raise kopia.stall_timeout.`,
    );
  }
}
