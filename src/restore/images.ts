import type { FullContext } from "../context.ts";
import type { Docker } from "../docker/client.ts";
import { inspectImage } from "../docker/resources.ts";
import { Failure } from "../errors.ts";
import type { ImageRecord } from "../points/manifest.ts";
import type { Recipe } from "../points/recipe.ts";

export interface ImagePlan {
  /** Saved ids, to the ids that those images have on this engine. */
  present: Map<string, string>;
  obstacles: Failure[];
  notes: string[];
}

export async function planImages({ docker }: FullContext, recipe: Recipe): Promise<ImagePlan> {
  const plan: ImagePlan = { present: new Map(), obstacles: [], notes: [] };
  for (const record of recipe.images) {
    const id = await findImage(docker, record);
    if (id) plan.present.set(record.id, id);
    else {plan.obstacles.push(
        new Failure(
          `The image ${record.references[0]} is not on this engine as it was saved`,
          "Pull or load it, then restore again.",
        ),
      );}
  }
  return plan;
}

/** Gets every image onto the engine, and returns their ids there by their saved ids. */
export function provideImages(_context: FullContext, _recipe: Recipe, plan: ImagePlan): Promise<Map<string, string>> {
  return Promise.resolve(plan.present);
}

/** An id depends on the engine's image store, so an image with the same layers is the same image. */
async function findImage(
  docker: Docker,
  { id, digests, references, layers }: ImageRecord,
): Promise<string | undefined> {
  for (const name of [...references, id, ...digests]) {
    const image = await inspectImage(docker, name);
    if (image && (image.Id === id || image.RootFS.Layers.join() === layers.join())) return image.Id;
  }
  return undefined;
}
