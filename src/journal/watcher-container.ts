// The watcher of a run in our image. A shell would end with our container, so it is a container of its own.
import { z } from "zod";
import type { Docker } from "../docker/client.ts";
import {
  type Container,
  containerPath,
  inspectContainer,
  listContainers,
  OWN_CONTAINER_LABEL,
  removeContainer,
} from "../docker/containers.ts";
import { Failure, messageOf } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { HOST_LOCK_FILE } from "../host/lock.ts";
import { readMounts } from "../host/mounts.ts";
import { namespaceOf } from "../host/process-table.ts";
import { shortHash, statePath } from "../host/state.ts";
import { isOfOurImage } from "../units/unit.ts";
import type { Watcher } from "./watcher.ts";

/**
 * The kernel drops the lock when we die, however we do. A stop of the engine must end it with a failure, because the
 * restart policy then has it run when the engine is back, as after a power cut.
 */
const SCRIPT = `trap 'exit 1' TERM INT
flock ${HOST_LOCK_FILE} true & wait $! && exec kopi-docka resume --wait`;
const RESTARTS = 5;

/** The caller holds the lock, and has put right what an earlier run left: that run's watcher is replaced. */
export async function startWatcherContainer(docker: Docker, reporter: Reporter): Promise<Watcher> {
  const name = `kopi-docka-watcher-${shortHash(statePath()).slice(0, 6)}`;
  const { Id, Image, HostConfig: { CapAdd, SecurityOpt, Privileged, UsernsMode } } = await ownContainer(docker);
  try {
    await removeContainer(docker, name);
    await docker.json("POST", "/containers/create", z.object({ Id: z.string() }), {
      query: { name },
      json: {
        Image,
        Hostname: Deno.hostname(),
        Entrypoint: ["/bin/sh", "-c", SCRIPT],
        Cmd: [],
        Env: [`KOPI_DOCKA_STATE_DIR=${statePath()}`],
        Healthcheck: { Test: ["NONE"] },
        Labels: { [OWN_CONTAINER_LABEL]: "watcher" },
        HostConfig: {
          ...{ CapAdd, SecurityOpt, Privileged, UsernsMode },
          PidMode: "host",
          NetworkMode: "none",
          VolumesFrom: [Id],
          RestartPolicy: { Name: "on-failure", MaximumRetryCount: RESTARTS },
          // The engine's usual log server may be one of the containers that are down.
          LogConfig: { Type: "json-file" },
        },
      },
    });
    await docker.send("POST", containerPath(name, "start"));
  } catch (cause) {
    throw new Failure(
      `${name}, which starts the containers again if this run is killed, did not start: ${messageOf(cause)}`,
      "Nothing was stopped. Mend that, then try again.",
      { cause },
    );
  }
  return {
    dismiss: () =>
      removeContainer(docker, name).catch((error: unknown) =>
        reporter.warning(`${name} was not removed: ${messageOf(error)}`, "It ends by itself; the next run removes it.")
      ),
  };
}

/** Our /etc/hostname lies in a directory that is named after us, unless we share another container's network. */
async function ownContainer(docker: Docker): Promise<Container> {
  const file = (await readMounts()).find(({ path }) => path === "/etc/hostname")?.root ?? "";
  const id = file.match(/[0-9a-f]{64}/g)?.at(-1);
  const named = id === undefined ? undefined : await inspectContainer(docker, id);
  if (named && isOfOurImage(named)) return named;
  const found = (await listContainers(docker)).filter(isOfOurImage)
    .find(({ State }) => namespaceOf(State.Pid, "mnt") === namespaceOf(Deno.pid, "mnt"));
  if (found) return found;
  throw new Failure(
    `The engine at ${docker.socket} does not run kopi-docka's container`,
    "Mount the socket of the engine that does, or install kopi-docka on the other one's host.",
  );
}
