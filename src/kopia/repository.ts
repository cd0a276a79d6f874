import type { Kopia } from "./kopia.ts";

export const KOPIA_USER = "kopi-docka";

/** An open repository: the primary or a replica. `storage/` makes these. */
export interface Repository {
  kopia: Kopia;
  /** This installation is `user@host` to Kopia. The user is `kopi-docka`, unless a repository server assigns another. */
  user: string;
  host: string;
  /** Where it is, for people. Holds no secret. */
  description: string;
  /** Root-only directory for what this installation keeps about this repository. */
  stateDirectory: string;
  /** The repository's directory, when it is on this machine. */
  localPath?: string;
  /** Reached through a Kopia repository server, which allows no content, blob or maintenance commands. */
  viaServer: boolean;
}
