import { type Backend, INSTANCE_ROLE } from "../backend.ts";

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
