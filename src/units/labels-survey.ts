import type { Docker } from "../docker/client.ts";
import type { Faults } from "../docker/faults.ts";
import { describeContainers } from "../docker/runtimes.ts";
import { findImages } from "../docker/used-resources.ts";
import type { Inventory } from "./unit.ts";

export type LabelledHost = Pick<Inventory, "containers" | "images">;

/** Enough to tell the units and their labels. It touches no path, so it wakes no disk and waits for no mount. */
export async function surveyLabels(docker: Docker): Promise<LabelledHost> {
  // What the engine cannot describe is still listed with its labels, and the backup reports the fault.
  const faults: Faults = new Map();
  const containers = await describeContainers(docker, undefined, faults);
  return { containers, images: await findImages(docker, containers, new Map(), faults) };
}
