// Measures lag by positions: how long ago the primary had something that a replica still lacks.

import { Timeline } from '../consistency/timeline.js';
import { covers, type Position } from '../dialect/position.js';

export interface Lag {
  readonly milliseconds: number;
  /** False when the replica is behind all that was ever seen of the primary, and so may lag by much more. */
  readonly bounded: boolean;
}

export class LagGauge {
  private history = new Timeline<{ readonly at: number; readonly position: Position }>();
  private lastSeenAt = 0;

  recordPrimary(position: Position, at: number): void {
    // A primary that has lost transactions has begun another history.
    if (this.history.last && !covers(position, this.history.last.position)) this.reset();
    const { last } = this.history;
    if (!last || !covers(last.position, position)) this.history.add({ at, position });
    this.lastSeenAt = at;
  }

  reset(): void {
    this.history = new Timeline();
  }

  /** While the primary is down its clock stands still: replicas fall no further behind it. */
  measure(held: Position, at: number, primaryDown: boolean): Lag {
    const [reached, missed] = this.history.around(held);
    const now = primaryDown ? Math.min(at, this.lastSeenAt) : at;
    return { milliseconds: missed ? Math.max(0, now - missed.at) : 0, bounded: reached !== undefined };
  }
}
