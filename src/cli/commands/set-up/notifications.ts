import type { Command } from "@commander-js/extra-typings";
import { sendAlerts, sendTestNotification } from "../../../operations/notifications.ts";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";
import { print } from "../../render/output.ts";

export function notifyTestCommand(program: Command, cli: Cli): void {
  program.command("notify-test")
    .summary("Send a test notification")
    .description("Send a test notification; exit 1 if it is not delivered")
    .addHelpText("after", examples("notify-test"))
    .action(async () => {
      const { enabled } = await sendTestNotification(cli);
      print("The test notification was delivered.");
      if (!enabled) cli.reporter.warning("Runs send no notifications", "Set notifications.enabled to true.");
    });
}

export function sendAlertsCommand(program: Command, cli: Cli): void {
  program.command("send-alerts")
    .summary("Notify of killed runs and overdue backups")
    .description("Notify of runs that were killed and of backups that are overdue, once each")
    .addHelpText("after", examples("send-alerts"))
    .action(() => sendAlerts(cli));
}
