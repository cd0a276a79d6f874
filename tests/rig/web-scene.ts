// A small home server with some nights of history, a replica and a second host, for the web page to show.
import { spawnAt } from "./clock.ts";
import { Host } from "./host.ts";

const DAY_MS = 86_400_000;

export const NOTES = "/var/lib/docker/volumes/wiki_pages/_data";
/** A file whose name is markup. */
export const HOSTILE_NAME = "<img src=x onerror=alert(1)>.md";

const stack = (service: string, ...volumes: string[]) =>
  JSON.stringify({
    services: { [service]: { image: "busybox", network_mode: "none", volumes } },
    volumes: Object.fromEntries(volumes.filter((each) => /^\w/.test(each)).map((each) => [each.split(":")[0], {}])),
  });

/** The last night, which has just been, encrypts the files of `documents`. `todo.md` names the night that wrote it. */
export async function setScene(host: Host, nights: number): Promise<void> {
  await host.init();
  await host.composeUp("wiki", stack("app", "pages:/pages", "./config:/config"), { "config/site.ini": "title=Wiki\n" });
  await host.composeUp("photos", stack("server", "library:/library", "/etc/localtime:/etc/localtime:ro"));
  await host.composeUp("documents", stack("app", "scans:/scans"));
  await host.writeFile(`${NOTES}/${HOSTILE_NAME}`, "text\n");
  const [scans, library] = ["documents_scans", "photos_library"].map((name) => host.volumePath(name));
  await host.sh(`mkdir -p ${NOTES}/{recipes,travel}; cd ${NOTES}/recipes; seq 2000 | split -l 8 -d -a 3 - recipe-
    cd ${scans}; seq 300000 | split -l 2000 -d -a 3 --additional-suffix=.pdf - scan-`);
  for (let night = 1; night <= nights; night++) {
    await host.sh(`echo "night ${night}" >${NOTES}/todo.md; seq ${night * night}000 >${NOTES}/travel/day-${night}.md
      head -c ${1 + night * 7 % 4}M /dev/urandom >${library}/IMG_${night}.jpg`);
    if (night === nights) {
      await host.sh(`cd ${scans}; for file in scan-0* scan-1[0-3]*; do
        head -c 14k /dev/urandom >$file.locked; rm $file; done`);
    }
    const time = new Date(Date.now() - (nights - night) * DAY_MS - 3 * 3_600_000).toISOString();
    await (await spawnAt(host, time, ["backup"])).succeeded();
  }

  const replica = { name: "usb", kopia_params: `filesystem --path ${host.shared}/usb` };
  const retention = { latest: 1, daily: 0, weekly: 0, monthly: 0, annual: 0 };
  // With its image skipped, the update dialog's dry run asks no registry.
  await host.writeConfig({ replicas: [{ ...replica, retention }], units: { wiki: { update: { skip: ["app"] } } } });
  await host.ok(["replicate"]);

  await using other = await Host.start({ hostname: "vps", repository: host.repository });
  await other.init({ backup: { images: "none" } });
  await other.docker("run", "--detach", "--name=mail", "--network=none", "--volume=mail:/mail", "busybox");
  await other.sh(`seq 90000 >${other.volumePath("mail")}/inbox`);
  await other.ok(["backup"]);
}
