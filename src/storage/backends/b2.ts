import type { Backend } from "../backend.ts";

/** Backblaze's own API, which Kopia deprecates. Existing configs use it; new ones get the S3 endpoint. */
export const b2: Backend = {
  type: "b2",
  required: ["bucket"],
  location: { bucket: "bucket", prefix: "prefix" },
  credentials: [
    { flag: "key-id", variables: ["B2_KEY_ID", "B2_APPLICATION_KEY_ID"], field: "keyID" },
    { flag: "key", variables: ["B2_KEY", "B2_APPLICATION_KEY"], field: "key", secret: true },
  ],
  describe: ({ bucket, prefix = "" }) => `b2://${bucket}/${prefix}`,
  lacking: ({ values }) =>
    values["key-id"] && values.key ? undefined : "Set B2_APPLICATION_KEY_ID and B2_APPLICATION_KEY.",
};
