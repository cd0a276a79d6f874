// What the scripts that freeze an update or a move share with the tests that thaw one.
import { shortHash } from "../../src/host/state.ts";
import { type Host, type HostOptions, STATE_DIRECTORY } from "./mod.ts";

export const TREE = "/srv/data";
export const REPOSITORY = "/backup/repository";
export const CONFIG = { kopia: { kopia_params: `filesystem --path ${REPOSITORY}` } };
/** Records name an image by the id that this engine's store gives it. */
export const FROZEN_HOST: HostOptions = { engine: "20.10", images: [], hostname: "frozen-host" };

/** The images hold one text file, and the container borrows the host's shell, so no other project's code is frozen. */
export function makeImage(host: Host, release: number): Promise<string> {
  return host.sh(`mkdir /root/image; echo ${release} >/root/image/note
    tar -C /root/image -c . | docker import - frozen:${release}; rm -r /root/image
    docker save frozen:${release} >/srv/image-${release}.tar`);
}

/** A shell command that makes the container `app`. It takes `stopSeconds` to stop. */
export function createApp(release: number, { restart = "always", stopSeconds = 0 } = {}): string {
  const shell = ["/usr/bin", "/lib", "/lib64"].map((path) => `--volume=${path}:${path}:ro`).join(" ");
  return `docker create --name=app --network=none --restart=${restart} --volume=${TREE}:/data ${shell} frozen:${release} \
    /usr/bin/bash -c 'trap "/usr/bin/sleep ${stopSeconds}; exit" TERM; /usr/bin/sleep infinity & wait'`;
}

/** A shell command that writes the config, the state, /srv and perhaps the repository into an archive. */
export function pack(archive: string, { withRepository = true } = {}): string {
  return `tar -C / --format=posix --exclude='*reserve*' --exclude=cache --exclude=scratch -czf ${archive} \
    etc/kopi-docka.json .${STATE_DIRECTORY} srv ${withRepository ? `.${REPOSITORY}` : ""}`;
}

/** Unpacks an archive, loads its images, and makes this machine the one that its state speaks of. */
export async function thaw(host: Host, archive: string): Promise<void> {
  await host.sh(`rm -rf ${STATE_DIRECTORY} ${TREE} ${REPOSITORY}/*; tar -C / -xzf ${archive}
    docker ps --all --quiet | xargs -r docker rm --force
    for image in $(find /srv -name 'image-*.tar'); do docker load <$image; done`);
  const files = ["/etc/machine-id", "/sys/class/dmi/id/product_uuid"];
  const facts = await Array.fromAsync(files, async (file) => (await host.exec(["cat", file])).stdout);
  const machine = JSON.parse(await host.readFile(`${STATE_DIRECTORY}/machine.json`));
  const hardware = shortHash(facts.join());
  await host.writeFile(`${STATE_DIRECTORY}/machine.json`, JSON.stringify({ ...machine, hardware }));
}

/** No engine lets us choose a container's id, so the state gets that of the container which stands in for the frozen one. */
export async function adoptContainer(host: Host, frozenId: string, id: string): Promise<void> {
  await host.sh(`grep -rl ${frozenId} ${STATE_DIRECTORY} | xargs sed -i s/${frozenId}/${id}/g`);
}

/** The phases of the records in `updates` or `moves`. */
export async function phasesIn(host: Host, directory: string): Promise<string[]> {
  const records = await host.sh(`find ${STATE_DIRECTORY}/${directory} -name '*.json' -exec cat {} +`);
  return Array.from(records.matchAll(/"phase": ?"(\w+)"/g), ([, phase]) => phase);
}

export function writeExpected(directory: string, expected: object): Promise<void> {
  return Deno.writeTextFile(`${directory}/expected.json`, JSON.stringify(expected, null, 1) + "\n");
}
