import { existsSync } from "node:fs";
import { z } from "zod";
import { expandHome } from "../../config/locate.ts";
import { readTextAsSaved } from "../../config/text-file.ts";
import { parseJson } from "../../host/files.ts";
import { type Backend, INSTANCE_ROLE } from "../backend.ts";
import { askBucket, askPrefix, type StorageChoice } from "../interview.ts";
import { makeParams, withoutEmpty } from "../params.ts";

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

export const gcsChoice: StorageChoice = {
  label: "Google Cloud Storage",
  hint: "with a service account",
  async ask(interview) {
    const place = { bucket: await askBucket(interview), prefix: await askPrefix(interview) };
    if (await interview.confirm("Use this instance's service account instead of a key file?", false)) {
      return { params: makeParams("gcs", place, [INSTANCE_ROLE]) };
    }
    const file = await interview.text("Key file (JSON)", {
      initial: Deno.env.get("GOOGLE_APPLICATION_CREDENTIALS"),
      check: (path) => existsSync(expandHome(path)) ? undefined : "There is no such file",
    });
    // Its content is kept, as a downloaded key seldom stays where it is.
    const key = parseJson(
      await readTextAsSaved(expandHome(file)),
      z.looseObject({ type: z.string() }),
      file,
      "Download the key again.",
    );
    const emulator = Deno.env.get("STORAGE_EMULATOR_HOST");
    const credentials = withoutEmpty({ "credentials-json": JSON.stringify(key), "emulator-host": emulator });
    return { params: makeParams("gcs", place), credentials };
  },
};
