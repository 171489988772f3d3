// What one transaction has done so far, beside its state in transaction.ts. It ends with the transaction.

import type { SplitMode } from '../config/config.js';
import type { SqlError } from '../protocol/errors.js';
import type { MoveCause, TransactionStats } from '../source/transaction-stats.js';
import { HeldTables } from './held-tables.js';
import type { SourceSession } from './source-session.js';
import { TransactionLog } from './transaction-log.js';

/** Why a deferred transaction cannot simply be begun anew: its statements have to be run again. */
export type Rerun =
  /** It has lost its replica, or left it. */
  | { readonly type: 'move'; readonly cause: MoveCause }
  /** It has lost its primary. `error` is what its client gets if the replay is not allowed, or fails. */
  | { readonly type: 'replay'; readonly error: SqlError; readonly isAllowed: Promise<boolean> };

export class TransactionHistory {
  readonly log = new TransactionLog();
  /** What the last rule with `split_transactions` has said. */
  split: SplitMode | undefined;
  /** The shape of its first read of a table. */
  firstRead: number | undefined;
  /** A replica has answered a read of it, though it is free to write. */
  isSplit = false;
  /** It has written or locked rows. */
  hasWritten = false;
  /** It has moved, and the rows that it had read have changed. */
  hasLostSnapshot = false;
  owedRerun: Rerun | undefined;
  /** How many KILL statements the primary had seen at the last check before its last statement. */
  killsBefore: number | undefined;
  /** What it keeps locked against DDL on its replica. */
  held: HeldTables | undefined;
  private hasConflicted = false;
  /** Its reads on the primary, and the mode that would have put them on a replica. */
  private unsplitReads = 0;
  private neededMode: 'exact' | 'optimistic' = 'optimistic';

  constructor(readonly sourceSession: SourceSession) {}

  holdTables(): HeldTables {
    this.held ??= new HeldTables();
    return this.held;
  }

  get blocksApplier(): boolean {
    return this.held?.blockApplier ?? false;
  }

  noteRule(split: SplitMode | undefined): void {
    this.split = split ?? this.split;
  }

  noteRead(shape: number | undefined): void {
    this.firstRead ??= shape;
  }

  noteUnsplitRead(neededMode: 'exact' | 'optimistic'): void {
    this.unsplitReads++;
    this.neededMode = neededMode;
  }

  noteSplit(): void {
    if (!this.isSplit) this.stats.splits++;
    this.isSplit = true;
  }

  notePrimaryStatement(isPlain: boolean, killsBefore: number | undefined): void {
    this.hasWritten ||= !isPlain;
    this.killsBefore = killsBefore;
  }

  /** It is on no replica any more. */
  noteReleased(): void {
    this.held = undefined;
  }

  owe(rerun: Rerun | undefined): void {
    this.owedRerun = rerun;
  }

  noteMoved(cause: MoveCause, keepsSnapshot: boolean): void {
    this.stats.moves.add(cause);
    this.hasLostSnapshot = !keepsSnapshot;
    if (!keepsSnapshot) this.log.noteGap();
  }

  noteConflict(): void {
    this.stats.conflicts++;
    this.hasConflicted = true;
  }

  end(): void {
    const { stats, firstRead, hasWritten, hasConflicted } = this;
    if (!hasWritten && this.unsplitReads > 0) stats.unsplitReads.add(this.neededMode, this.unsplitReads);
    if (firstRead !== undefined) stats.learn(firstRead, hasConflicted ? 'conflict' : hasWritten ? 'wrote' : 'read');
  }

  private get stats(): TransactionStats {
    return this.sourceSession.source.transactions;
  }
}
