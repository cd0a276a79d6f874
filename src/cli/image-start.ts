// What our image does before it becomes the daemon: it is what a boot, and `setup`, are to the file on a host.
import { ExitCode } from "../errors.ts";
import { exists } from "../host/files.ts";
import { Cli } from "./cli.ts";
import { runCommandLine } from "./program.ts";

const SIGNALLED: number[] = [ExitCode.SIGHUP, ExitCode.SIGINT, ExitCode.SIGTERM];

/** Each step prints its own faults. Returns an exit code if the daemon is not to start. */
export async function prepareForDaemon(): Promise<number | undefined> {
  const resumed = await runCommandLine(["resume", "--wait"]);
  if (SIGNALLED.includes(resumed)) return resumed;
  const [config = "", repository, passwordFile] = ["CONFIG", "REPOSITORY", "PASSWORD_FILE"]
    .map((name) => Deno.env.get(`KOPI_DOCKA_${name}`)?.trim() || undefined);
  if (repository && !await exists(config)) {
    if (!passwordFile) return await refuseWithoutPassword();
    const code = await runCommandLine(["setup", "--yes", "--repository", repository, "--password-file", passwordFile]);
    if (SIGNALLED.includes(code) || !await exists(config)) return code;
  }
  // A container that is unwell stays up, so that it can be asked and its other units are saved.
  const health = await runCommandLine(["health"]);
  return SIGNALLED.includes(health) ? health : undefined;
}

/** A generated password would go to the container's log, and one in a variable into any backup of the Compose file. */
async function refuseWithoutPassword(): Promise<number> {
  await using cli = new Cli();
  cli.reporter.error(
    "KOPI_DOCKA_REPOSITORY is set, but KOPI_DOCKA_PASSWORD_FILE is not",
    "Put the repository's password in a file that the container mounts, and name that file; see docs/guides/container.md.",
  );
  return ExitCode.usage;
}
