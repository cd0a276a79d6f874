import type { Backend } from "./backend.ts";
import { azure } from "./backends/azure.ts";
import { b2 } from "./backends/b2.ts";
import { filesystem } from "./backends/filesystem.ts";
import { gcs } from "./backends/gcs.ts";
import { rclone } from "./backends/rclone.ts";
import { s3 } from "./backends/s3.ts";
import { server } from "./backends/server.ts";
import { sftp } from "./backends/sftp.ts";
import { webdav } from "./backends/webdav.ts";

export const BACKENDS: Backend[] = [filesystem, s3, b2, azure, gcs, sftp, webdav, rclone, server];
