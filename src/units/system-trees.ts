import { isWithin } from "../host/paths.ts";

const TREES = (
  "/proc /sys /dev /run /var/run /var/lock /boot /bin /sbin /lib /lib32 /lib64 /var/log /var/lib/containerd " +
  "/usr/bin /usr/sbin /usr/lib /usr/lib64 /usr/libexec /usr/include /usr/src /usr/local/bin /usr/local/sbin " +
  "/usr/share/zoneinfo /usr/share/ca-certificates /etc/ssl/certs /etc/pki/ca-trust /etc/systemd /etc/pam.d " +
  "/etc/sudoers.d /etc/ssh /etc/docker /var/lib/dbus /tmp/.X11-unix"
).split(" ");

/** System paths whose children may well be an application's own. */
const EXACT = new Set((
  "/ /etc /usr /usr/local /usr/share /var /var/lib /tmp /var/tmp /etc/ssl /etc/localtime /etc/timezone /etc/passwd " +
  "/etc/group /etc/shadow /etc/gshadow /etc/sudoers /etc/hosts /etc/hostname /etc/resolv.conf /etc/machine-id " +
  "/etc/os-release /etc/lsb-release /etc/fstab /etc/mtab /etc/nsswitch.conf"
).split(" "));

/** Removable disks are mounted here, and hold data. */
const DATA_TREES = ["/run/media"];

/** Whether a path is the host's own system, which is never saved by default and never restored over. */
export function isSystemTree(path: string, dataRoot: string): boolean {
  if (isWithin(path, dataRoot)) return !/^\/volumes\/[^/]+\/_data(\/|$)/.test(path.slice(dataRoot.length));
  if (DATA_TREES.some((tree) => isWithin(path, tree))) return false;
  return EXACT.has(path) || TREES.some((tree) => isWithin(path, tree));
}
