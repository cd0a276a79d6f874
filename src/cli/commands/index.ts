import type { Command } from "@commander-js/extra-typings";
import type { Cli } from "../cli.ts";
import { exportBundleCommand } from "../python-tool/export-bundle.ts";
import { notificationCommand } from "../python-tool/notification.ts";
import { repairKopiaParamsCommand } from "../python-tool/repair-kopia-params.ts";
import { retentionCommand } from "../python-tool/retention.ts";
import { showDockerConfigCommand } from "../python-tool/show-docker-config.ts";
import { backupCommand } from "./back-up/backup.ts";
import { dryRunCommand } from "./back-up/dry-run.ts";
import { estimateSizeCommand } from "./back-up/estimate-size.ts";
import { historyCommand } from "./back-up/history.ts";
import { listCommand } from "./back-up/list.ts";
import { resumeCommand } from "./back-up/resume.ts";
import { statusCommand } from "./back-up/status.ts";
import { moveCommand, movePeerCommand } from "./change/move.ts";
import { updateCommand } from "./change/update.ts";
import { completionsCommand, versionCommand } from "./more/about.ts";
import { installDepsCommand, showDepsCommand } from "./more/dependencies.ts";
import { kopiaCommand } from "./more/kopia.ts";
import { repoInitPathCommand } from "./more/repo-init-path.ts";
import { repoSelftestCommand } from "./more/repo-selftest.ts";
import { repoSetDefaultCommand } from "./more/repo-set-default.ts";
import { repoWhichConfigCommand } from "./more/repo-which-config.ts";
import { diffCommand } from "./restore/diff.ts";
import { disasterRecoveryCommand } from "./restore/disaster-recovery.ts";
import { lsCommand } from "./restore/ls.ts";
import { recoverCommand } from "./restore/recover.ts";
import { restoreCommand } from "./restore/restore.ts";
import { versionsCommand } from "./restore/versions.ts";
import { changePasswordCommand } from "./set-up/change-password.ts";
import { checkCommand } from "./set-up/check.ts";
import { editConfigCommand, newConfigCommand, resetConfigCommand, showConfigCommand } from "./set-up/config.ts";
import { healthCommand } from "./set-up/health.ts";
import { initCommand } from "./set-up/init.ts";
import { notifyTestCommand, sendAlertsCommand } from "./set-up/notifications.ts";
import { daemonCommand, dueCommand, writeUnitsCommand } from "./set-up/schedule.ts";
import { setupCommand } from "./set-up/setup.ts";
import { webCommand, webTokenCommand } from "./set-up/web.ts";
import { drillCommand } from "./upkeep/drill.ts";
import { pinCommand, unpinCommand } from "./upkeep/pin.ts";
import { pruneCommand } from "./upkeep/prune.ts";
import { repairCommand } from "./upkeep/repair.ts";
import { replicateCommand } from "./upkeep/replicate.ts";
import { repoMaintenanceCommand } from "./upkeep/repo-maintenance.ts";
import { repoStatusCommand } from "./upkeep/repo-status.ts";
import { verifyCommand } from "./upkeep/verify.ts";

/** Every command, under its heading in the help. */
export const COMMANDS: Record<string, ((program: Command, cli: Cli) => void)[]> = {
  "Set up": [
    setupCommand,
    initCommand,
    checkCommand,
    healthCommand,
    writeUnitsCommand,
    daemonCommand,
    dueCommand,
    webCommand,
    webTokenCommand,
    notifyTestCommand,
    sendAlertsCommand,
    showConfigCommand,
    editConfigCommand,
    newConfigCommand,
    resetConfigCommand,
    changePasswordCommand,
  ],
  "Back up": [
    backupCommand,
    dryRunCommand,
    estimateSizeCommand,
    listCommand,
    statusCommand,
    historyCommand,
    resumeCommand,
  ],
  "Restore": [restoreCommand, lsCommand, diffCommand, versionsCommand, disasterRecoveryCommand, recoverCommand],
  "Update and move": [updateCommand, moveCommand, movePeerCommand],
  "Keep the backups sound": [
    verifyCommand,
    drillCommand,
    repairCommand,
    replicateCommand,
    pruneCommand,
    pinCommand,
    unpinCommand,
    repoStatusCommand,
    repoMaintenanceCommand,
  ],
  "More": [
    repoWhichConfigCommand,
    repoSetDefaultCommand,
    repoInitPathCommand,
    repoSelftestCommand,
    kopiaCommand,
    showDepsCommand,
    installDepsCommand,
    completionsCommand,
    versionCommand,
    retentionCommand,
    notificationCommand,
    repairKopiaParamsCommand,
    showDockerConfigCommand,
    exportBundleCommand,
  ],
};
