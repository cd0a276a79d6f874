const BLOCK = 512;
const SIZE_FIELD = [124, 136] as const;
const TYPE_FIELD = 156;
const MAX_EXTENDED_HEADER_BYTES = 16e6;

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
    const beginning = String.fromCharCode(...records.subarray(at, at + 40));
    const [, length, size] = /^([1-9]\d*) (?:size=(\d+)\n)?/.exec(beginning) ?? [];
    if (length === undefined || size !== undefined) return size === undefined ? undefined : Number(size);
    at += Number(length);
  }
}
