// The end of a container's log, for telling why it has failed.
import { type Docker, DockerError } from "../docker/client.ts";
import { type Container, containerPath } from "../docker/containers.ts";
import { demultiplex } from "../docker/exec.ts";
import { OutputLines } from "./output-lines.ts";

const LOG_LINES = 15;

/** Where the engine has none to give, as with some log drivers, the one line says why. */
export async function lastLogLines(
  docker: Docker,
  id: string,
  { Tty }: Container["Config"],
  signal: AbortSignal,
): Promise<string[]> {
  const found: string[] = [];
  const lines = new OutputLines((line) => found.push(line));
  try {
    const query = { stdout: true, stderr: true, tail: LOG_LINES };
    const { body } = await docker.request("GET", containerPath(id, "logs"), { query, signal });
    for await (const chunk of !body || Tty ? body ?? [] : demultiplex(body)) {
      lines.add("data" in chunk ? chunk.data : chunk);
    }
  } catch (error) {
    if (!(error instanceof DockerError)) throw error;
    return [`no log: ${error.message}`];
  }
  lines.finish();
  return found;
}
