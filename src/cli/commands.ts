import type { Command } from "@commander-js/extra-typings";
import { initCommand } from "./commands/init.ts";
import { historyCommand } from "./commands/history.ts";
import { notifyTestCommand } from "./commands/notify-test.ts";
import { sendAlertsCommand } from "./commands/send-alerts.ts";
import { statusCommand } from "./commands/status.ts";
import { writeUnitsCommand } from "./commands/write-units.ts";
import { daemonCommand } from "./commands/daemon.ts";
import { versionCommand } from "./commands/version.ts";
import type { Invocation } from "./invocation.ts";

/** Every command, in the order of the help. */
export const COMMANDS: ((program: Command, cli: Invocation) => void)[] = [
  initCommand,
  statusCommand,
  historyCommand,
  notifyTestCommand,
  sendAlertsCommand,
  writeUnitsCommand,
  daemonCommand,
  versionCommand,
];
