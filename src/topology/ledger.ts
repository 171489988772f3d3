// Numbers acknowledged writes with marks, and knows which position stands for which mark.

import { countRanges, covers, NOWHERE, type Position, subtract, union } from '../dialect/position.js';
import { Timeline } from './timeline.js';

/** Other writers leave gaps between our GTIDs. Past this many, the primary's own position is the shorter way. */
const MOST_RANGES = 64;

/** A server that holds `position` has every write up to `mark`. */
export interface Checkpoint {
  readonly mark: number;
  readonly position: Position;
  /** The lowest mark that stands for this same position. */
  readonly since: number;
}

/** The ledger at the moment before a server is asked for its position. */
export interface Bookmark {
  readonly epoch: number;
  readonly mark: number;
  /** The highest mark whose position was known. */
  readonly located: number;
  /** What the primary must have, unless it has lost transactions. */
  readonly expected: Position;
}

export class Ledger {
  /** Grows when history is replaced; what was learnt in an earlier epoch means nothing. */
  epoch = 0;
  /** Mark 1 stands for all that was written before Sluice started. */
  #newest = 1;
  #lastUnknown = 1;
  /** The primary's position, as sampled after `#sampledMark` was given out. */
  #sampled = NOWHERE;
  #sampledMark = 0;
  /** Reported commits that `#sampled` does not hold. */
  #commits = NOWHERE;
  #head: Checkpoint = { mark: 0, position: NOWHERE, since: 0 };
  #kept = new Timeline<Checkpoint>();

  get newest(): number {
    return this.#newest;
  }

  addCommit(gtids: Position): number {
    if (countRanges(this.#commits) >= MOST_RANGES) {
      const mark = this.addUnknown();
      this.#commits = NOWHERE;
      return mark;
    }
    this.#commits = union(this.#commits, gtids);
    return ++this.#newest;
  }

  /** No mark from this one on has a position until the primary has been sampled again. */
  addUnknown(): number {
    this.#seal();
    this.#lastUnknown = ++this.#newest;
    return this.#newest;
  }

  bookmark(): Bookmark {
    this.#seal();
    const expected = union(this.#head.position, union(this.#sampled, this.#commits));
    return { epoch: this.epoch, mark: this.#newest, located: this.#head.mark, expected };
  }

  /** Remembers the newest checkpoint, for readers whose own writes are older than the latest. */
  keep(): void {
    this.#seal();
    if (this.#head.mark > (this.#kept.last?.mark ?? 0)) this.#kept.add(this.#head);
  }

  /** Takes in a position that the primary gave after `bookmark`. */
  learn(bookmark: Bookmark, position: Position): void {
    if (bookmark.epoch !== this.epoch) return;
    if (!covers(position, bookmark.expected)) {
      this.rebase(bookmark, position);
      return;
    }
    // Sealing first keeps other writers' later commits out of the marks that are located already.
    this.#seal();
    this.#sampled = union(this.#sampled, position);
    this.#sampledMark = Math.max(this.#sampledMark, bookmark.mark);
    this.#commits = subtract(this.#commits, position);
    this.#advance(bookmark.mark, position);
  }

  /** Starts history anew: every write up to `bookmark` is either in `position` or lost for good. */
  rebase({ mark }: Bookmark, position: Position): void {
    this.epoch++;
    this.#lastUnknown = this.#newest;
    this.#sampled = position;
    this.#sampledMark = mark;
    this.#commits = NOWHERE;
    this.#head = { mark, position, since: mark };
    this.#kept = new Timeline();
    this.keep();
  }

  /** The earliest checkpoint that includes `mark`, if its position is known. */
  find(mark: number): Checkpoint | undefined {
    if (mark > this.#head.mark) this.#seal();
    if (mark > this.#head.mark) return undefined;
    return this.#kept.split((checkpoint) => checkpoint.mark >= mark)[1] ?? this.#head;
  }

  /** The highest mark that a server at `held` has applied. */
  reachedBy(held: Position): number {
    this.#seal();
    return covers(held, this.#head.position) ? this.#head.mark : (this.#kept.around(held)[0]?.mark ?? 0);
  }

  #seal(): void {
    if (this.#head.mark < this.#newest && this.#sampledMark >= this.#lastUnknown) {
      this.#advance(this.#newest, union(this.#sampled, this.#commits));
    }
  }

  #advance(mark: number, position: Position): void {
    const head = this.#head;
    if (mark <= head.mark) return;
    this.#head =
      head.mark > 0 && covers(head.position, position)
        ? { ...head, mark }
        : { mark, position: union(head.position, position), since: mark };
  }
}
