import { isAbsolute, resolve } from "node:path";
import { expandHome } from "../../config/locate.ts";
import { Failure } from "../../errors.ts";
import type { Backend } from "../backend.ts";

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
