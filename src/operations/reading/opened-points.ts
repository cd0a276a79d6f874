// Keeps the last few restore points open, so that going into a directory costs one Kopia call, and a further page none.
import type { RepositoryContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { parentPath, type Raw, toText } from "../../host/raw-path.ts";
import { scratchDirectory, type TemporaryDirectory } from "../../journal/scratch.ts";
import { type Holding, holdingsOf } from "../../points/browse/holdings.ts";
import { byPath, isDirectory, type StoredNode } from "../../points/browse/stored-tree.ts";
import { loadRecipe } from "../../points/recipe.ts";
import type { Recipe, RestorePoint } from "../../points/restore-point.ts";

const POINTS_KEPT = 4;
const IDLE_MS = 300_000;
/** Beyond this, only the directories on the way to the last one stay in memory. */
const ENTRIES_KEPT = 20_000;

/** What was asked for is not in the repository, or not in the point. */
export class NotStored extends Failure {}

export class OpenedPoint {
  readonly holdings: Holding[];
  private readonly listed = new Map<Holding, Map<Raw, StoredNode[]>>();

  constructor(context: RepositoryContext, readonly recipe: Recipe) {
    this.holdings = holdingsOf(context, recipe);
  }

  async find(label: string, path: Raw): Promise<{ holding: Holding; node: StoredNode }> {
    const holding = this.holdings.find((each) => each.label === label);
    const node = holding && await this.nodeAt(holding, path);
    if (holding && node) return { holding, node };
    const { backup_id, unit } = this.recipe;
    const name = [label, toText(path)].filter(Boolean).join("/");
    throw new NotStored(`Restore point ${backup_id} of ${unit} has no ${name}`, "Another point may have it.");
  }

  /** Directories first, then by name. */
  async childrenOf(holding: Holding, directory: StoredNode): Promise<StoredNode[]> {
    const known = this.listed.get(holding) ?? new Map<Raw, StoredNode[]>();
    this.listed.set(holding, known);
    const children = known.get(directory.path) ?? (await (await holding.tree()).childrenOf([directory]))
      .sort((one, other) => Number(isDirectory(other)) - Number(isDirectory(one)) || byPath(one, other));
    if (!known.has(directory.path) && known.values().reduce((all, { length }) => all + length, 0) > ENTRIES_KEPT) {
      for (const path of known.keys()) if (path !== "" && !directory.path.startsWith(`${path}/`)) known.delete(path);
    }
    known.set(directory.path, children);
    return children;
  }

  private async nodeAt(holding: Holding, path: Raw): Promise<StoredNode | undefined> {
    if (path === "") return (await holding.tree()).root;
    const parent = await this.nodeAt(holding, parentPath(path));
    return isDirectory(parent)
      ? (await this.childrenOf(holding, parent)).find((node) => node.path === path)
      : undefined;
  }
}

interface Kept {
  opening: Promise<{ point: OpenedPoint; scratch: TemporaryDirectory }>;
  users: number;
  usedAt: number;
}

export class OpenedPoints implements AsyncDisposable {
  private readonly kept = new Map<string, Kept>();

  /** The point stays open at least until `work` ends. One on which that fails is opened anew the next time. */
  async use<T>(context: RepositoryContext, point: RestorePoint, work: (opened: OpenedPoint) => Promise<T>): Promise<T> {
    const key = JSON.stringify([context.repository.kopia.connection.configFile, point.recipe.id, point.problems]);
    const kept = this.kept.get(key) ?? { opening: open(context, point), users: 0, usedAt: 0 };
    this.kept.set(key, Object.assign(kept, { users: kept.users + 1, usedAt: Date.now() }));
    try {
      return await work((await kept.opening).point);
    } catch (error) {
      if (!(error instanceof NotStored)) kept.usedAt = 0;
      throw error;
    } finally {
      kept.users--;
      await this.closeIdle();
    }
  }

  /** An open point has its recipe, with the containers' secrets, in the state directory. */
  async closeIdle(most = POINTS_KEPT): Promise<void> {
    const closing = [...this.kept].sort(([, one], [, other]) => other.usedAt - one.usedAt)
      .filter(([, { users, usedAt }], place) => users === 0 && (place >= most || Date.now() - usedAt > IDLE_MS));
    for (const [key] of closing) this.kept.delete(key);
    for (const result of await Promise.allSettled(closing.map(([, { opening }]) => opening))) {
      if (result.status === "fulfilled") await result.value.scratch[Symbol.asyncDispose]();
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.closeIdle(0);
  }
}

async function open(context: RepositoryContext, point: RestorePoint): Kept["opening"] {
  await using onFailure = new AsyncDisposableStack();
  const scratch = onFailure.use(await scratchDirectory());
  const recipe = await loadRecipe(context.repository, point, scratch.path, context.signal);
  onFailure.move();
  return { point: new OpenedPoint(context, recipe), scratch };
}
