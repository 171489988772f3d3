// The tables on which a transaction has metadata locks on its replica. They are kept as the statements that opened them,
// since only the server knows what lies behind a view or a function.

import type { Settings } from '../pool/settings.js';

const MAX_READS = 64;
const MAX_SQL_BYTES = 16 * 1024;

export interface HeldRead {
  readonly sql: Buffer;
  readonly settings: Settings;
}

export class HeldTables {
  /** By the statement's shape and schema. */
  readonly reads = new Map<string, HeldRead>();
  /** It may hold tables that `reads` do not open. */
  hasOthers = false;
  /** The replica's applier has been seen to wait for one of them. */
  blockApplier = false;
  /** What the replica has applied while it is behind, and since when. Times are those of `performance.now()`. */
  private stuckAt: { readonly applied: number; readonly since: number } | undefined;
  private lastLook = Number.NEGATIVE_INFINITY;
  private isLooking = false;

  add(shape: number | undefined, sql: Buffer, settings: Settings): void {
    const key = `${shape} ${settings.schema}`;
    if (this.reads.has(key)) return;
    if (this.reads.size >= MAX_READS || sql.length > MAX_SQL_BYTES) this.hasOthers = true;
    else this.reads.set(key, { sql: Buffer.from(sql), settings });
  }

  addUnknown(): void {
    this.hasOthers = true;
  }

  /** `applied` is undefined if the replica is not behind. Returns how long it has stood still. */
  noteProgress(applied: number | undefined, now: number): number {
    if (applied !== this.stuckAt?.applied) this.stuckAt = applied === undefined ? undefined : { applied, since: now };
    return now - (this.stuckAt?.since ?? now);
  }

  /** False if a look is under way, or one began less than `interval` ago. */
  beginLook(now: number, interval: number): boolean {
    if (this.isLooking || now - this.lastLook < interval) return false;
    this.lastLook = now;
    this.isLooking = true;
    return true;
  }

  endLook(isBlocking: boolean): void {
    this.isLooking = false;
    this.blockApplier = isBlocking;
  }
}
