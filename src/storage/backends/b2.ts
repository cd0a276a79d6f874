import type { Backend } from "../backend.ts";
import { askBucket, askPrefix, matching, type StorageChoice } from "../interview.ts";
import { makeParams } from "../params.ts";
import { askObjectLock, tellOfLifecycleRule } from "./s3.ts";

const ENDPOINT = /^(?:https:\/\/)?(s3\.([a-z0-9-]+)\.backblazeb2\.com)\/?$/;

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

export const b2Choice: StorageChoice = {
  label: "Backblaze B2",
  hint: "through its S3 endpoint",
  async ask(interview) {
    const check = matching(ENDPOINT, "It looks like s3.us-west-004.backblazeb2.com");
    const [, endpoint, region] = ENDPOINT.exec(await interview.text("Endpoint (on the bucket's page)", { check })) ??
      [];
    const place = { bucket: await askBucket(interview), prefix: await askPrefix(interview), endpoint, region };
    const credentials = {
      "access-key": await interview.text("Application key ID", { initial: Deno.env.get("B2_APPLICATION_KEY_ID") }),
      "secret-access-key": await interview.secret("Application key", { initial: Deno.env.get("B2_APPLICATION_KEY") }),
    };
    const lock = await askObjectLock(interview);
    if (Object.keys(lock).length === 0) tellOfLifecycleRule(interview, "B2", 1);
    return { params: makeParams("s3", { ...place, ...lock }), credentials };
  },
};
