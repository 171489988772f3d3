// Gives each acknowledged write a number, and knows which position stands for which write number.

import { countRanges, covers, NOWHERE, type Position, subtract, union } from '../dialect/position.js';
import { Timeline } from './timeline.js';

/** Other writers leave gaps between our GTIDs. Past this many, the primary's own position is the shorter way. */
const MAX_RANGES = 64;

/** A server that holds `position` has every write up to `writeNumber`. */
export interface Checkpoint {
  readonly writeNumber: number;
  readonly position: Position;
  /** The lowest write number that stands for this same position. */
  readonly since: number;
}

/** The write log at the moment before a server is asked for its position. */
export interface Bookmark {
  readonly epoch: number;
  readonly writeNumber: number;
  /** The highest write number whose position was known. */
  readonly located: number;
  /** What the primary must have, unless it has lost transactions. */
  readonly expected: Position;
}

export class WriteLog {
  /** Grows when history is replaced; what was learnt in an earlier epoch means nothing. */
  epoch = 0;
  /** Write number 1 stands for all that was written before Sluice started. */
  private lastNumber = 1;
  private lastUnknown = 1;
  /** The primary's position, as sampled after `sampledNumber` was given out. */
  private sampled = NOWHERE;
  private sampledNumber = 0;
  /** Reported commits that `sampled` does not hold. */
  private commits = NOWHERE;
  private head: Checkpoint = { writeNumber: 0, position: NOWHERE, since: 0 };
  private kept = new Timeline<Checkpoint>();

  get newest(): number {
    return this.lastNumber;
  }

  addCommit(gtids: Position): number {
    if (countRanges(this.commits) >= MAX_RANGES) {
      const writeNumber = this.addUnknown();
      this.commits = NOWHERE;
      return writeNumber;
    }
    this.commits = union(this.commits, gtids);
    return ++this.lastNumber;
  }

  /** No write number from this one on has a position until the primary has been sampled again. */
  addUnknown(): number {
    this.seal();
    this.lastUnknown = ++this.lastNumber;
    return this.lastNumber;
  }

  bookmark(): Bookmark {
    this.seal();
    const expected = union(this.head.position, union(this.sampled, this.commits));
    return { epoch: this.epoch, writeNumber: this.lastNumber, located: this.head.writeNumber, expected };
  }

  /** Remembers the newest checkpoint, for readers whose own writes are older than the latest. */
  keep(): void {
    this.seal();
    if (this.head.writeNumber > (this.kept.last?.writeNumber ?? 0)) this.kept.add(this.head);
  }

  /** Takes in a position that the primary gave after `bookmark`. */
  learn(bookmark: Bookmark, position: Position): void {
    if (bookmark.epoch !== this.epoch) return;
    if (!covers(position, bookmark.expected)) {
      this.rebase(bookmark, position);
      return;
    }
    // Sealing first keeps other writers' later commits out of the write numbers that are located already.
    this.seal();
    this.sampled = union(this.sampled, position);
    this.sampledNumber = Math.max(this.sampledNumber, bookmark.writeNumber);
    this.commits = subtract(this.commits, position);
    this.advance(bookmark.writeNumber, position);
  }

  /** Starts history anew: every write up to `bookmark` is either in `position` or lost for good. */
  rebase({ writeNumber }: Bookmark, position: Position): void {
    this.epoch++;
    this.lastUnknown = this.lastNumber;
    this.sampled = position;
    this.sampledNumber = writeNumber;
    this.commits = NOWHERE;
    this.head = { writeNumber, position, since: writeNumber };
    this.kept = new Timeline();
    this.keep();
  }

  /** The earliest checkpoint that includes `writeNumber`, if its position is known. */
  find(writeNumber: number): Checkpoint | undefined {
    if (writeNumber > this.head.writeNumber) this.seal();
    if (writeNumber > this.head.writeNumber) return undefined;
    return this.kept.split((checkpoint) => checkpoint.writeNumber >= writeNumber)[1] ?? this.head;
  }

  /** The last checkpoint that a server at `held` has applied. */
  reachedBy(held: Position): Checkpoint | undefined {
    this.seal();
    return covers(held, this.head.position) ? this.head : this.kept.around(held)[0];
  }

  private seal(): void {
    if (this.head.writeNumber < this.lastNumber && this.sampledNumber >= this.lastUnknown) {
      this.advance(this.lastNumber, union(this.sampled, this.commits));
    }
  }

  private advance(writeNumber: number, position: Position): void {
    const head = this.head;
    if (writeNumber <= head.writeNumber) return;
    this.head =
      head.writeNumber > 0 && covers(head.position, position)
        ? { ...head, writeNumber }
        : { writeNumber, position: union(head.position, position), since: writeNumber };
  }
}
