import type { Backend } from "./backend.ts";
import { azure, azureChoice } from "./backends/azure.ts";
import { b2, b2Choice } from "./backends/b2.ts";
import { filesystem, filesystemChoice } from "./backends/filesystem.ts";
import { gcs, gcsChoice } from "./backends/gcs.ts";
import { rclone, rcloneChoice } from "./backends/rclone.ts";
import { s3, s3Choice } from "./backends/s3.ts";
import { server, serverChoice } from "./backends/server.ts";
import { sftp, sftpChoice } from "./backends/sftp.ts";
import { tailscaleChoice } from "./backends/tailscale.ts";
import { webdav, webdavChoice } from "./backends/webdav.ts";
import type { StorageChoice } from "./interview.ts";

export const BACKENDS: Backend[] = [filesystem, s3, b2, azure, gcs, sftp, webdav, rclone, server];

/** The wizard's menu. */
export const STORAGE_CHOICES: StorageChoice[] = [
  filesystemChoice,
  s3Choice,
  b2Choice,
  azureChoice,
  gcsChoice,
  sftpChoice,
  tailscaleChoice,
  webdavChoice,
  rcloneChoice,
  serverChoice,
];
