export const ExitCode = {
  failed: 1,
  usage: 2,
  needsRoot: 13,
  locked: 75,
  SIGHUP: 129,
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/** An error that a user can act on: the message names the cause, the hint names the next step. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(message: string, readonly hint: string, options: { cause?: unknown; exitCode?: number } = {}) {
    super(message, { cause: options.cause });
    this.exitCode = options.exitCode ?? ExitCode.failed;
  }
}

export class UsageError extends Failure {
  constructor(message: string, hint: string) {
    super(message, hint, { exitCode: ExitCode.usage });
  }
}

/** The reason of the abort signal that SIGINT, SIGTERM and SIGHUP become. */
export class Interrupted extends Failure {
  constructor(signal: "SIGINT" | "SIGTERM" | "SIGHUP") {
    super(`Interrupted by ${signal}`, "Run the command again to finish.", { exitCode: ExitCode[signal] });
  }
}

export interface Explanation {
  message: string;
  hint: string;
  exitCode: number;
}

/** The one place that turns anything thrown into a cause, a next step and an exit code. */
export function explain(error: unknown): Explanation {
  if (error instanceof Failure) return { message: error.message, hint: error.hint, exitCode: error.exitCode };
  if (error instanceof SuppressedError) return explainAll([error.suppressed, error.error]);
  if (error instanceof AggregateError && error.errors.length > 0) return explainAll(error.errors);
  const message = error instanceof Error ? error.message : String(error);
  if (error instanceof Deno.errors.PermissionDenied && Deno.uid() !== 0) {
    return { message, hint: "Run it as root, with sudo.", exitCode: ExitCode.needsRoot };
  }
  const hint = /No space left|quota exceeded/i.test(message)
    ? "Free some room on that disk, then try again."
    : "Run it again with --log-level DEBUG for details.";
  return { message, hint, exitCode: ExitCode.failed };
}

function explainAll(errors: unknown[]): Explanation {
  const messages = new Set(errors.map((error) => explain(error).message));
  return { ...explain(errors[0]), message: [...messages].join("; also: ") };
}

export function messageOf(error: unknown): string {
  return explain(error).message;
}
