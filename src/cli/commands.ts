import type { Command } from "@commander-js/extra-typings";
import { initCommand } from "./commands/init.ts";
import { historyCommand } from "./commands/history.ts";
import { notifyTestCommand } from "./commands/notify-test.ts";
import { sendAlertsCommand } from "./commands/send-alerts.ts";
import { statusCommand } from "./commands/status.ts";
import { writeUnitsCommand } from "./commands/write-units.ts";
import { daemonCommand } from "./commands/daemon.ts";
import { setupCommand } from "./commands/setup.ts";
import { checkCommand } from "./commands/check.ts";
import { showConfigCommand } from "./commands/show-config.ts";
import { editConfigCommand } from "./commands/edit-config.ts";
import { newConfigCommand } from "./commands/new-config.ts";
import { resetConfigCommand } from "./commands/reset-config.ts";
import { changePasswordCommand } from "./commands/change-password.ts";
import { repoWhichConfigCommand } from "./commands/repo-which-config.ts";
import { repoSetDefaultCommand } from "./commands/repo-set-default.ts";
import { repoInitPathCommand } from "./commands/repo-init-path.ts";
import { repoSelftestCommand } from "./commands/repo-selftest.ts";
import { kopiaCommand } from "./commands/kopia.ts";
import { showDepsCommand } from "./commands/show-deps.ts";
import { installDepsCommand } from "./commands/install-deps.ts";
import { completionsCommand } from "./commands/completions.ts";
import { versionCommand } from "./commands/version.ts";
import { backupCommand } from "./commands/backup.ts";
import { restoreCommand } from "./commands/restore.ts";
import { listCommand } from "./commands/list.ts";
import { dryRunCommand } from "./commands/dry-run.ts";
import { estimateSizeCommand } from "./commands/estimate-size.ts";
import { pruneCommand } from "./commands/prune.ts";
import { pinCommand, unpinCommand } from "./commands/pin.ts";
import { repoStatusCommand } from "./commands/repo-status.ts";
import { repoMaintenanceCommand } from "./commands/repo-maintenance.ts";
import { verifyCommand } from "./commands/verify.ts";
import { repairCommand } from "./commands/repair.ts";
import { replicateCommand } from "./commands/replicate.ts";
import { resumeCommand } from "./commands/resume.ts";
import { retentionCommand } from "./commands/retention.ts";
import { notificationCommand } from "./commands/notification.ts";
import { repairKopiaParamsCommand } from "./commands/repair-kopia-params.ts";
import { showDockerConfigCommand } from "./commands/show-docker-config.ts";
import { disasterRecoveryCommand } from "./commands/disaster-recovery.ts";
import { recoverCommand } from "./commands/recover.ts";
import { exportBundleCommand } from "./commands/export-bundle.ts";
import { drillCommand } from "./commands/drill.ts";
import { lsCommand } from "./commands/ls.ts";
import { diffCommand } from "./commands/diff.ts";
import type { Invocation } from "./invocation.ts";

/** Every command, in the order of the help. */
export const COMMANDS: ((program: Command, cli: Invocation) => void)[] = [
  setupCommand,
  initCommand,
  backupCommand,
  restoreCommand,
  listCommand,
  lsCommand,
  diffCommand,
  dryRunCommand,
  estimateSizeCommand,
  resumeCommand,
  drillCommand,
  disasterRecoveryCommand,
  recoverCommand,
  pruneCommand,
  pinCommand,
  unpinCommand,
  repoStatusCommand,
  repoMaintenanceCommand,
  verifyCommand,
  repairCommand,
  replicateCommand,
  statusCommand,
  historyCommand,
  notifyTestCommand,
  sendAlertsCommand,
  writeUnitsCommand,
  daemonCommand,
  checkCommand,
  showConfigCommand,
  editConfigCommand,
  newConfigCommand,
  resetConfigCommand,
  changePasswordCommand,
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
];
