import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../../errors.ts";
import { readJson, writeJson } from "../../host/files.ts";
import { readOnlyFile } from "../../kopia/objects.ts";
import type { Repository } from "../../kopia/repository.ts";
import type { Snapshot } from "../../kopia/snapshots.ts";
import type { RestorePoint } from "../restore-point.ts";
import { isLegacyTar, snapshotsOf, sourceNameOf } from "./points.ts";

const BLOCK = 512;
const SIZE_FIELD = [124, 136] as const;
const TYPE_FIELD = 156;
const MAX_EXTENDED_HEADER_BYTES = 16e6;

/**
 * A stored tar. The Python tool kept its snapshot even when tar had died, and GNU tar extracts an archive that ends
 * between two members without a word, so one of theirs throws at its end unless that end is the archive's own.
 */
export async function* readTar(
  repository: Repository,
  snapshot: Snapshot,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const follower = isLegacyTar(snapshot) ? new TarFollower() : undefined;
  for await (const chunk of readOnlyFile(repository, snapshot, signal)) {
    follower?.add(chunk);
    yield chunk;
  }
  if (follower?.isWhole === false) {
    throw new Failure(
      `The tar of volume ${sourceNameOf(snapshot)} is truncated`,
      "Nothing was replaced. Pick another restore point with --at.",
    );
  }
}

/** Reads one of the Python tool's tars to its end, and throws if it is truncated. Any other snapshot passes unread. */
export async function checkLegacyTar(repository: Repository, snapshot: Snapshot, signal?: AbortSignal): Promise<void> {
  if (!isLegacyTar(snapshot)) return;
  for await (const _chunk of readTar(repository, snapshot, signal)) signal?.throwIfAborted();
}

/** What is wrong with a point's tars. A stored tar never changes, so one that was found whole is not read again. */
export async function truncatedTars(
  repository: Repository,
  point: RestorePoint,
  signal?: AbortSignal,
): Promise<string[]> {
  const record = join(repository.stateDirectory, "whole-tars.json");
  const problems: string[] = [];
  for (const snapshot of snapshotsOf(point).filter(isLegacyTar)) {
    const whole = await readJson(record, z.array(z.string())) ?? [];
    if (whole.includes(snapshot.id)) continue;
    try {
      await checkLegacyTar(repository, snapshot, signal);
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof Failure)) throw error;
      problems.push(error.message);
      continue;
    }
    await writeJson(record, [...whole, snapshot.id]);
  }
  return problems;
}

/** Steps from header to header, as far as the two empty blocks that end an archive. */
export class TarFollower {
  private members = 0;
  private emptyBlocks = 0;
  private toSkip = 0;
  /** The next header, or the body of an extended one, and how much of it has come. */
  private piece = new Uint8Array(BLOCK);
  private filled = 0;
  private inExtendedHeader = false;
  /** A size that does not fit the next header's own field. */
  private extendedSize: number | undefined;
  private damaged = false;

  get isWhole(): boolean {
    return this.members > 0 && this.emptyBlocks === 2;
  }

  add(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length && this.emptyBlocks < 2 && !this.damaged;) {
      const length = Math.min(chunk.length - at, this.toSkip || this.piece.length - this.filled);
      if (this.toSkip > 0) this.toSkip -= length;
      else {
        this.piece.set(chunk.subarray(at, at + length), this.filled);
        this.filled += length;
        if (this.filled === this.piece.length) this.finishPiece();
      }
      at += length;
    }
  }

  private finishPiece(): void {
    const { piece } = this;
    [this.piece, this.filled] = [new Uint8Array(BLOCK), 0];
    if (this.inExtendedHeader) {
      this.inExtendedHeader = false;
      this.extendedSize = extendedSizeIn(piece);
    } else if (piece.every((byte) => byte === 0)) this.emptyBlocks++;
    else {
      const padded = Math.ceil((this.extendedSize ?? sizeIn(piece)) / BLOCK) * BLOCK;
      this.inExtendedHeader = String.fromCharCode(piece[TYPE_FIELD] ?? 0) === "x" && padded > 0;
      this.damaged = !(padded >= 0) || this.emptyBlocks > 0 ||
        (this.inExtendedHeader && padded > MAX_EXTENDED_HEADER_BYTES);
      this.extendedSize = undefined;
      this.members++;
      if (this.inExtendedHeader && !this.damaged) this.piece = new Uint8Array(padded);
      else this.toSkip = padded;
    }
  }
}

/** In octal, or in base 256 after a first byte with its top bit set. */
function sizeIn(header: Uint8Array): number {
  const field = header.subarray(...SIZE_FIELD);
  if (field[0] === 0x80) return field.subarray(1).reduce((size, byte) => size * 256 + byte, 0);
  return parseInt(String.fromCharCode(...field), 8);
}

/** Each record is `LENGTH KEY=VALUE\n`, and a value may hold any bytes. */
function extendedSizeIn(records: Uint8Array): number | undefined {
  for (let at = 0;;) {
    const [, length, size] =
      /^([1-9]\d*) (?:size=(\d+)\n)?/.exec(String.fromCharCode(...records.subarray(at, at + 40))) ??
        [];
    if (length === undefined || size !== undefined) return size === undefined ? undefined : Number(size);
    at += Number(length);
  }
}
