// What a source's transactions have come to: counters for metrics, and which of them tend to write.

import { LRUCache } from 'lru-cache';
import { Tally } from '../telemetry/tally.js';

/** `statement`: one that needs the primary. `applier`: it held up replication. `replica`: its connection there was lost. */
export const MOVE_CAUSES = ['statement', 'applier', 'replica'] as const;
export type MoveCause = (typeof MOVE_CAUSES)[number];

const MAX_SHAPES = 5000;
/** How far one outcome draws a shape's tendency toward itself. Five writes in a row pass the threshold, or two conflicts. */
const WEIGHTS = { read: 0.25, wrote: 0.25, conflict: 0.5 };
const MIN_TENDENCY = 0.7;

export class TransactionStats {
  splits = 0;
  conflicts = 0;
  readonly moves = new Tally<MoveCause>();
  readonly replays = new Tally<'success' | 'failure'>();
  /** Reads on the primary in transactions that never wrote, by the mode that would have split them. */
  readonly unsplitReads = new Tally<'exact' | 'optimistic'>();
  /** From 0 to 1, by the shape of a transaction's first read. */
  private readonly tendencies = new LRUCache<number, number>({ max: MAX_SHAPES });

  learn(firstRead: number, outcome: keyof typeof WEIGHTS): void {
    const before = this.tendencies.get(firstRead) ?? 0;
    const toward = outcome === 'read' ? 0 : 1;
    if (before !== toward) this.tendencies.set(firstRead, before + (toward - before) * WEIGHTS[outcome]);
  }

  tendsToWrite(firstRead: number | undefined): boolean {
    return firstRead !== undefined && (this.tendencies.peek(firstRead) ?? 0) > MIN_TENDENCY;
  }
}
