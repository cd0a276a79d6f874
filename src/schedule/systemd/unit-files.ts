// The text of the systemd units that `write-units` installs.
import { UsageError } from "../../errors.ts";
import { LOOK_MINUTES } from "../due.ts";

export const UNIT_DIRECTORY = "/etc/systemd/system";
export const BACKUP_SERVICE = "kopi-docka-backup.service";
export const BACKUP_TIMER = "kopi-docka.timer";
export const DAEMON_SERVICE = "kopi-docka.service";
export const LOOK_TIMER = "kopi-docka-look.timer";
export const WEB_SERVICE = "kopi-docka-web.service";
export const SNAP_SERVICE = "snap.docker.dockerd.service";
const LOOK_SERVICE = "kopi-docka-look.service";
const DUE_SERVICE = "kopi-docka-due.service";
export const UPDATE_SERVICE = "kopi-docka-update.service";
const ENGINE_SERVICES = `docker.service ${SNAP_SERVICE}`;
const RESUME_SERVICE = "kopi-docka-resume.service";
const ENVIRONMENT_FILE = "/etc/kopi-docka.env";

/** Long enough for a slow stop to end and every container to start again. */
const STOP_TIMEOUT = "15min";

/** What the hardening must let through. */
export interface Hardening {
  writable: string[];
  /** Directories of our own that are made before the hardening takes effect, with their modes. */
  created: { path: string; mode: "700" | "755" }[];
  /** What is needed of the host's /tmp and /var/tmp. */
  temporary: string[];
  /** Hooks take LVM or ZFS snapshots, for which they need devices and mounts. */
  snapshotHooks: boolean;
  /** Loaded before the hardening takes effect, which forbids that. */
  kernelModules: string[];
}

/** What the units wait for at boot. */
export interface BootOrder {
  /** Names of mount units. */
  repositoryMounts: string[];
  dataMounts: string[];
  /** Where Docker is a snap, whose service counts as started before the engine listens: the engine's socket. */
  snapSocket?: string;
}

export interface UnitFileSettings {
  program: string[];
  configPath: string;
  environment: Record<string, string>;
  hardening: Hardening;
  bootOrder: BootOrder;
  /** OnCalendar values. Verify and drill get units only where they have one. */
  calendars: Record<"backup" | "verify" | "drill", string[]>;
  /** The daemon has at most one of these. */
  intervalMinutes?: number;
  schedule?: string;
  /** Whether the web page gets a service. */
  web?: boolean;
}

type Sections = Record<string, string[]>;

/** Every unit file, by name. */
export function unitFiles(settings: UnitFileSettings): Map<string, string> {
  const { backup, verify, drill } = settings.calendars;
  const files: [string, Sections][] = [
    [BACKUP_SERVICE, oneshot(settings, "backup", "--scheduled")],
    [BACKUP_TIMER, timer("backup", backup, [`Wants=${LOOK_TIMER}`])],
    [LOOK_TIMER, lookTimer()],
    [LOOK_SERVICE, look(settings)],
    [DUE_SERVICE, oneshot(settings, "backup", "--due")],
    [UPDATE_SERVICE, scheduledUpdates(settings)],
    [DAEMON_SERVICE, daemon(settings)],
    [RESUME_SERVICE, resumeAtBoot(settings)],
  ];
  for (const [operation, calendar] of Object.entries({ verify, drill })) {
    if (calendar.length === 0) continue;
    files.push([`kopi-docka-${operation}.service`, oneshot(settings, operation)]);
    files.push([`kopi-docka-${operation}.timer`, timer(operation, calendar)]);
  }
  if (settings.web) files.push([WEB_SERVICE, webPage(settings)]);
  return new Map(files.map(([name, sections]) => [name, render(sections)]));
}

function oneshot(settings: UnitFileSettings, ...command: string[]): Sections {
  return {
    Unit: [`Description=kopi-docka ${command.join(" ")}`, ...ordering(settings)],
    Service: [
      "Type=oneshot",
      "TimeoutStartSec=infinity",
      "# Outside the sandbox, because an interrupted restore may have to be finished anywhere.",
      `ExecStartPre=${quoteCommand([...settings.program, "resume"], "-+")}`,
      ...confined(settings, [...command, "--wait"]),
    ],
  };
}

/** It runs with the backup's timer, so a label that is added later needs no new unit files. */
function lookTimer(): Sections {
  return {
    Unit: ["Description=Look for units whose own kopi-docka schedule is due", `PartOf=${BACKUP_TIMER}`],
    Timer: ["# UTC has no hour that the clocks repeat.", `OnCalendar=*:0/${LOOK_MINUTES} UTC`, "AccuracySec=1s"],
  };
}

/** Apart from the backup, and with no sandbox to set up, so that a look which finds nothing touches no data disk. */
function look(settings: UnitFileSettings): Sections {
  const due = [...settings.program, "--config", settings.configPath, "--log-level", "ERROR", "due"];
  const startIfDue = (service: string, ...flags: string[]): string[] => {
    const script = `due=$("$@") || exit; [ -z "$due" ] || exec systemctl start --no-block ${service}`;
    return ["/bin/sh", "-c", script, "sh", ...due, ...flags];
  };
  return {
    Unit: ["Description=Look for units whose own kopi-docka schedule is due", `After=${ENGINE_SERVICES}`],
    Service: [
      "Type=oneshot",
      "TimeoutStartSec=10min",
      ...environment(settings),
      `ExecStart=${quoteCommand(startIfDue(DUE_SERVICE))}`,
      `ExecStart=${quoteCommand(startIfDue(UPDATE_SERVICE, "--updates"), "-")}`,
      "NoNewPrivileges=yes",
      "LogLevelMax=notice",
      "SyslogLevel=warning",
    ],
  };
}

/** Not confined: Compose may need any path, and a failed update must be taken back wherever the unit's data is. */
function scheduledUpdates(settings: UnitFileSettings): Sections {
  const { program, configPath } = settings;
  return {
    Unit: ["Description=kopi-docka update --due", ...ordering(settings)],
    Service: [
      "Type=oneshot",
      "TimeoutStartSec=infinity",
      ...environment(settings),
      `ExecStart=${quoteCommand([...program, "--config", configPath, "update", "--due", "--yes", "--wait"])}`,
      `ExecStopPost=${quoteCommand([...program, "resume"], "-")}`,
      "KillMode=mixed",
      `TimeoutStopSec=${STOP_TIMEOUT}`,
    ],
  };
}

function daemon(settings: UnitFileSettings): Sections {
  const interval = settings.intervalMinutes ? ["--interval-minutes", String(settings.intervalMinutes)] : [];
  const schedule = settings.schedule ? ["--schedule", settings.schedule] : [];
  return {
    Unit: ["Description=kopi-docka daemon", ...ordering(settings)],
    Service: [
      "Type=notify",
      "WatchdogSec=300",
      "Restart=on-failure",
      "RestartSec=30",
      ...confined(settings, ["daemon", ...interval, ...schedule]),
    ],
    Install: ["WantedBy=multi-user.target", `Also=${RESUME_SERVICE}`],
  };
}

/** Not confined: a restore that it starts may write anywhere on the host. */
function webPage(settings: UnitFileSettings): Sections {
  return {
    Unit: ["Description=kopi-docka web page", ...ordering(settings)],
    Service: [
      "Type=notify",
      "Restart=on-failure",
      "RestartSec=5",
      ...environment(settings),
      `ExecStart=${quoteCommand([...settings.program, "--config", settings.configPath, "web"])}`,
      "# A backup or restore that the page has started goes on without it.",
      "KillMode=process",
      "NoNewPrivileges=yes",
    ],
    Install: ["WantedBy=multi-user.target", `Also=${RESUME_SERVICE}`],
  };
}

function timer(operation: string, calendar: string[], dependencies: string[] = []): Sections {
  return {
    Unit: [`Description=Scheduled kopi-docka ${operation}`, ...dependencies],
    Timer: [
      `Unit=kopi-docka-${operation}.service`,
      ...calendar.map((time) => `OnCalendar=${time}`),
      "Persistent=true",
      "RandomizedDelaySec=15m",
    ],
    Install: ["WantedBy=timers.target", `Also=${RESUME_SERVICE}`],
  };
}

/**
 * Not confined: it may have to finish a restore anywhere on the host. Not a oneshot: before version 244 systemd refuses
 * to restart one, and the boot must not wait for a disk that never comes.
 */
function resumeAtBoot(settings: UnitFileSettings): Sections {
  const { dataMounts, snapSocket } = settings.bootOrder;
  return {
    Unit: [
      "Description=Start what an interrupted kopi-docka left stopped",
      ...[ENGINE_SERVICES, ...dataMounts].map((units) => `After=${units}`),
      "StartLimitIntervalSec=0",
    ],
    Service: [
      "Type=simple",
      ...environment(settings),
      `ExecStart=${quoteCommand([...settings.program, "resume", "--wait"])}`,
      "# Until it works: the data's disk may be mounted late.",
      "Restart=on-failure",
      "RestartSec=30",
      "# 143: it was stopped.",
      "SuccessExitStatus=143",
      "KillMode=mixed",
      `TimeoutStopSec=${STOP_TIMEOUT}`,
    ],
    Install: [`WantedBy=multi-user.target ${snapSocket ? ENGINE_SERVICES : "docker.service"}`],
  };
}

/** Neither Docker nor a disk is required: a run that cannot reach one must still take place, to say so. */
function ordering({ bootOrder: { repositoryMounts, dataMounts } }: UnitFileSettings): string[] {
  return [
    "Wants=network-online.target",
    `After=network-online.target remote-fs.target ${ENGINE_SERVICES} ${RESUME_SERVICE}`,
    ...[...new Set([...repositoryMounts, ...dataMounts])].map((unit) => `After=${unit}`),
  ];
}

function awaitSnap({ snapSocket }: BootOrder): string[] {
  const script = `for second in $(seq 60); do [ -S "$1" ] && exit; sleep 1; done`;
  return snapSocket ? [`ExecStartPre=${quoteCommand(["/bin/sh", "-c", script, "sh", snapSocket], "-+")}`] : [];
}

function environment(settings: UnitFileSettings): string[] {
  return [
    ...Object.entries(settings.environment).map(([name, value]) => `Environment=${quoteWord(`${name}=${value}`)}`),
    `EnvironmentFile=-${ENVIRONMENT_FILE}`,
    "SyslogIdentifier=kopi-docka",
    "UMask=0077",
  ];
}

function confined(settings: UnitFileSettings, args: string[]): string[] {
  const { program, configPath, hardening } = settings;
  const configured = [...program, "--config", configPath];
  const directories = Map.groupBy(hardening.created, ({ mode }) => mode).entries().map(([mode, ofMode]) =>
    `ExecStartPre=${quoteCommand(["/bin/mkdir", "-p", "-m", mode, ...ofMode.map(({ path }) => path)], "-+")}`
  );
  return [
    ...environment(settings),
    ...directories,
    ...hardening.kernelModules.map((name) => `ExecStartPre=${quoteCommand(["/sbin/modprobe", "-q", name], "-+")}`),
    ...awaitSnap(settings.bootOrder),
    `ExecStart=${quoteCommand([...configured, ...args])}`,
    "# However the service ends, and outside the sandbox: start the containers, then tell of a killed run.",
    `ExecStopPost=${quoteCommand([...program, "resume"], "-+")}`,
    `ExecStopPost=${quoteCommand([...configured, "send-alerts"], "-+")}`,
    "KillMode=mixed",
    `TimeoutStopSec=${STOP_TIMEOUT}`,
    "",
    "NoNewPrivileges=yes",
    "PrivateTmp=yes",
    "ProtectSystem=strict",
    "ProtectHome=read-only",
    hardening.snapshotHooks ? "# No PrivateDevices: the before_source hooks may need devices." : "PrivateDevices=yes",
    "ProtectKernelTunables=yes",
    "ProtectKernelModules=yes",
    "ProtectControlGroups=yes",
    "RuntimeDirectory=kopi-docka",
    "RuntimeDirectoryPreserve=yes",
    "RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK",
    `SystemCallFilter=@system-service @pkey open_tree mount_setattr fanotify_init fanotify_mark${
      hardening.snapshotHooks ? " @mount" : ""
    }`,
    "SystemCallErrorNumber=EPERM",
    ...hardening.writable.map((path) => `ReadWritePaths=${quoteWord(`-${path}`)}`),
    ...hardening.temporary.map((path) => `BindPaths=${quoteWord(`-${path}`)}`),
  ];
}

function render(sections: Sections): string {
  const text = Object.entries(sections).map(([name, lines]) => `[${name}]\n${lines.join("\n")}\n`).join("\n");
  return `# Written by "kopi-docka write-units". Keep your own changes in a drop-in: "systemctl edit".\n${text}`;
}

/** One word of a setting that takes a list, such as ReadWritePaths or Environment. */
function quoteWord(word: string): string {
  if (!fitsInUnitFile(word)) {
    throw new UsageError(`A unit file cannot hold "${word}"`, "Use a name without control characters.");
  }
  const escaped = word.replaceAll("%", "%%").replace(/["\\]/g, "\\$&");
  return /^[\w@%+=:,./-]+$/.test(word) ? escaped : `"${escaped}"`;
}

/** The value of an Exec setting. systemd expands variables in the arguments, but not in the program's path. */
function quoteCommand([program = "", ...args]: string[], prefix = ""): string {
  return [prefix + program, ...args.map((argument) => argument.replaceAll("$", () => "$$"))].map(quoteWord).join(" ");
}

export function fitsInUnitFile(text: string): boolean {
  return !/[\p{Cc}\p{Noncharacter_Code_Point}]/u.test(text);
}
