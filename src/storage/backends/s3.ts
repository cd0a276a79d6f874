import { count } from "../../quantities.ts";
import { type Backend, INSTANCE_ROLE } from "../backend.ts";
import { askBucket, askPrefix, type Interview, matching, type StorageChoice } from "../interview.ts";
import { makeParams } from "../params.ts";

const AMAZON = "s3.amazonaws.com";

export const s3: Backend = {
  type: "s3",
  required: ["bucket"],
  location: { bucket: "bucket", prefix: "prefix", endpoint: "endpoint" },
  implied: { endpoint: AMAZON },
  credentials: [
    { flag: "access-key", variables: ["AWS_ACCESS_KEY_ID"], field: "accessKeyID" },
    { flag: "secret-access-key", variables: ["AWS_SECRET_ACCESS_KEY"], field: "secretAccessKey", secret: true },
    { flag: "session-token", variables: ["AWS_SESSION_TOKEN"], field: "sessionToken", secret: true },
  ],
  files: { "root-ca-pem-path": "CA certificate" },
  describe: ({ bucket, prefix = "", endpoint = AMAZON }) => `s3://${bucket}/${prefix} at ${endpoint}`,

  /** Providers show their endpoint as a URL, which Kopia refuses. */
  normalize(params) {
    const [, scheme, endpoint] = /^(?:(https?):\/\/)?(.+?)\/*$/.exec(params.values.endpoint ?? "") ?? [];
    if (!endpoint) return params;
    const switches = [...new Set([...params.switches, ...scheme === "http" ? ["disable-tls"] : []])];
    return { ...params, values: { ...params.values, endpoint }, switches };
  },

  lacking: ({ values, switches }) =>
    switches.includes(INSTANCE_ROLE) || values["access-key"] && values["secret-access-key"]
      ? undefined
      : `Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or add --${INSTANCE_ROLE} to use this instance's role.`,

  /** With keys that are given but empty, Kopia asks the instance. */
  translate: (params) => ({
    params: params.switches.includes(INSTANCE_ROLE)
      ? { ...params, values: { ...params.values, "access-key": "", "secret-access-key": "" } }
      : params,
  }),
};

export const s3Choice: StorageChoice = {
  label: "S3",
  hint: "Amazon, MinIO, Wasabi, Hetzner and the like",
  async ask(interview) {
    const check = matching(/^(https?:\/\/)?[^\s/@]+\/?$/, "Give a host, such as s3.example.com:9000");
    const endpoint = await interview.text("Endpoint (http:// in front turns TLS off)", { initial: AMAZON, check });
    const region = await interview.text("Region (empty: ask the server)", { optional: true });
    const place = { bucket: await askBucket(interview), prefix: await askPrefix(interview), endpoint, region };
    const byRole = endpoint.endsWith("amazonaws.com") &&
      await interview.confirm("Use this instance's IAM role instead of a key?", false);
    const credentials = byRole ? undefined : {
      "access-key": await interview.text("Access key ID", { initial: Deno.env.get("AWS_ACCESS_KEY_ID") }),
      "secret-access-key": await interview.secret("Secret access key", {
        initial: Deno.env.get("AWS_SECRET_ACCESS_KEY"),
      }),
    };
    const params = makeParams("s3", { ...place, ...await askObjectLock(interview) }, byRole ? [INSTANCE_ROLE] : []);
    return { params, credentials };
  },
};

export async function askObjectLock(interview: Interview): Promise<Record<string, string>> {
  if (!await interview.confirm("Lock backups against deletion? The bucket needs object lock", false)) return {};
  const mode = await interview.choose("Who may lift the lock early?", [
    { value: "COMPLIANCE", label: "Nobody", hint: "compliance mode" },
    { value: "GOVERNANCE", label: "Accounts with a special permission", hint: "governance mode" },
  ]);
  // Locks are renewed by the daily full maintenance, which Kopia wants a day shorter than the lock.
  const check = matching(/^([2-9]|[1-9]\d{1,3})$/, "Give a whole number, at least 2");
  const days = await interview.text("For how many days?", { initial: "30", check });
  tellOfLifecycleRule(interview, "A bucket with object lock", Number(days));
  return { "retention-mode": mode, "retention-period": `${Number(days) * 24}h` };
}

/** Kopia deletes by name, which in a bucket with versions only hides the object. */
export function tellOfLifecycleRule(interview: Interview, bucket: string, days: number): void {
  interview.tell([
    `${bucket} keeps every deleted file as an old version, and you pay for it.`,
    `Give the bucket a lifecycle rule that deletes old versions after ${count(days, "day")}.`,
    "The rule must never expire or hide current files: that would destroy the backups.",
  ]);
}
