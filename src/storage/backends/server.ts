import { KOPIA_USER } from "../../kopia/repository.ts";
import type { Backend } from "../backend.ts";
import { hostIdentity } from "../host-identity.ts";
import { matching, type StorageChoice } from "../interview.ts";
import { makeParams } from "../params.ts";

/** A Kopia repository server. The config's password is that of the user on the server. */
export const server: Backend = {
  type: "server",
  required: ["url"],
  location: { url: "url", "override-username": "username" },
  credentials: [],
  describe: ({ url }) => `the Kopia server at ${url}`,
};

export const serverChoice: StorageChoice = {
  label: "Kopia repository server",
  hint: "one login for each host",
  async ask(interview) {
    const url = await interview.text("Server URL", {
      check: matching(/^https:\/\/[^\s@]+$/, "Start it with https://"),
    });
    const fingerprint = await interview.text("SHA-256 of its certificate (empty: a public CA signed it)", {
      optional: true,
      check: matching(/^([0-9a-f]{2}:?){32}$/i, "It has 64 hexadecimal digits"),
    });
    const host = await hostIdentity();
    const login = await interview.text("User on the server", {
      initial: `${KOPIA_USER}@${host}`,
      check: matching(/^[^\s@]+@[^\s@]+$/, "Write it as user@host"),
    });
    const [user, userHost] = login.split("@");
    return {
      params: makeParams("server", {
        url,
        "server-cert-fingerprint": fingerprint.replaceAll(":", ""),
        "override-username": user === KOPIA_USER ? undefined : user,
        "override-hostname": userHost === host ? undefined : userHost,
      }),
    };
  },
};
