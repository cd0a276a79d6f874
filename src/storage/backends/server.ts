import type { Backend } from "../backend.ts";

/** A Kopia repository server. The config's password is that of the user on the server. */
export const server: Backend = {
  type: "server",
  required: ["url"],
  location: { url: "url", "override-username": "username" },
  credentials: [],
  describe: ({ url }) => `the Kopia server at ${url}`,
};
