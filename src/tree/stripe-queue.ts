// Deals out the stripes of one file to threads, through shared memory: a message for each would be too slow.

const [NEXT, ALLOWED, CLOSED] = [0, 1, 2];
const ALL = 2 ** 31 - 1;

/** The main thread leads. The others keep only a little ahead of it, so that they rest when it does. */
export class StripeQueue {
  constructor(
    private readonly length: number,
    readonly cells: Int32Array = new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT)),
  ) {}

  /** The indexes that fall to the main thread. The others may be `ahead` by that many. */
  *lead(ahead: number): Generator<number> {
    for (let index = this.claim(); index !== undefined; index = this.claim()) {
      this.allow(index + ahead);
      yield index;
    }
    this.allow(ALL);
  }

  /** The indexes that fall to another thread, which this blocks while it is too far ahead. */
  *follow(): Generator<number> {
    const { cells } = this;
    for (let index = this.claim(); index !== undefined; index = this.claim()) {
      for (let allowed = 0; (allowed = Atomics.load(cells, ALLOWED)) <= index;) Atomics.wait(cells, ALLOWED, allowed);
      if (Atomics.load(cells, CLOSED) === 0) yield index;
    }
  }

  /** For a thread that has failed: no further stripe is begun. */
  close(): void {
    Atomics.store(this.cells, CLOSED, 1);
  }

  /** For the main thread, when it gives up. */
  abandon(): void {
    this.close();
    this.allow(ALL);
  }

  private claim(): number | undefined {
    const index = Atomics.add(this.cells, NEXT, 1);
    return index < this.length && Atomics.load(this.cells, CLOSED) === 0 ? index : undefined;
  }

  private allow(below: number): void {
    Atomics.store(this.cells, ALLOWED, below);
    Atomics.notify(this.cells, ALLOWED);
  }
}
