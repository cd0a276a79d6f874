import { VERSION } from "../version.ts";

/** A new config, with the settings that most people look for. `withChanges` fills in its storage and password. */
export const CONFIG_TEMPLATE = `{
  // Every key is described in docs/reference/configuration.md. "kopi-docka edit-config" checks your changes.
  "version": "${VERSION}",
  "kopia": {
    "kopia_params": "",
    "password_file": null
  },
  "backup": {
    // Seconds that a container may take to stop, and to become healthy again.
    "stop_timeout": 30,
    "start_timeout": 60,
    "exclude_patterns": [],
    "update_recovery_bundle": false,
    "recovery_bundle_path": "/backup/recovery"
  },
  // How many restore points of each unit are kept.
  "retention": {
    "latest": 10,
    "daily": 7,
    "weekly": 4,
    "monthly": 12,
    "annual": 3
  }
}
`;
