import { isAbsolute, resolve } from "node:path";
import { expandHome } from "../../config/locate.ts";
import { Failure } from "../../errors.ts";
import type { Backend } from "../backend.ts";
import { absolutePath, type StorageChoice } from "../interview.ts";
import { makeParams } from "../params.ts";

export const DEFAULT_DIRECTORY = "/backup/kopia-repository";

export const filesystem: Backend = {
  type: "filesystem",
  required: ["path"],
  location: { path: "path" },
  credentials: [],
  describe: ({ path = "" }) => path,
  normalize(params) {
    if (!params.values.path) return params;
    const path = expandHome(params.values.path);
    if (!isAbsolute(path)) throw new Failure(`The repository path ${path} is not absolute`, "Start it with / or ~/.");
    return { ...params, values: { ...params.values, path: resolve(path) } };
  },
};

export const filesystemChoice: StorageChoice = {
  label: "A directory",
  hint: "a second disk or a mounted share",
  async ask(interview) {
    const path = await interview.text("Directory", { initial: DEFAULT_DIRECTORY, check: absolutePath });
    return { params: makeParams("filesystem", { path: expandHome(path) }) };
  },
};
