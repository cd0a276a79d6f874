import { existsSync } from "node:fs";
import { expandHome } from "../../config/locate.ts";
import { type Backend, INSTANCE_ROLE } from "../backend.ts";
import { withoutEmpty } from "../params.ts";

export const gcs: Backend = {
  type: "gcs",
  required: ["bucket"],
  location: { bucket: "bucket", prefix: "prefix" },
  credentials: [
    { flag: "credentials-file", variables: ["GOOGLE_APPLICATION_CREDENTIALS"], field: "credentialsFile" },
    { flag: "credentials-json", field: "credentials", secret: true },
    { flag: "emulator-host", variables: ["STORAGE_EMULATOR_HOST"] },
  ],
  files: { "credentials-file": "Google Cloud key" },
  describe: ({ bucket, prefix = "" }) => `gs://${bucket}/${prefix}`,

  defaults() {
    const login = expandHome("~/.config/gcloud/application_default_credentials.json");
    return withoutEmpty({ "credentials-file": existsSync(login) ? login : undefined });
  },

  lacking: ({ values, switches }) =>
    values["credentials-file"] || values["credentials-json"] || switches.includes(INSTANCE_ROLE)
      ? undefined
      : `Set GOOGLE_APPLICATION_CREDENTIALS to a key file, or add --${INSTANCE_ROLE} to use this instance's role.`,

  /** Google's library reads both variables on every call; Kopia saves neither. */
  translate(params) {
    const { bucket, prefix, "credentials-json": embedded, "credentials-file": file = "" } = params.values;
    const emulator = params.values["emulator-host"] ?? "";
    return {
      params: { ...params, switches: params.switches.filter((name) => name !== "embed-credentials") },
      environment: { GOOGLE_APPLICATION_CREDENTIALS: file, STORAGE_EMULATOR_HOST: emulator },
      settings: embedded ? { bucket, prefix, credentials: JSON.parse(embedded) } : undefined,
    };
  },
};
