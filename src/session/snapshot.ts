// Whether a REPEATABLE READ transaction on a replica has its snapshot yet. Until it has, its reads must be fresh.
//
// The snapshot is taken by the first read that reaches InnoDB. The server's tracker also reports a read that the optimizer
// answered alone, such as one with `WHERE 1 = 0`. So the reads are kept, and are explained when the answer matters.

export interface PastRead {
  readonly sql: Buffer;
  /** For a prepared statement: its execute, with the types of its parameters. */
  readonly execute: Buffer | undefined;
}

/** `unsure`: its plans do not tell, or cannot be had. */
export type SnapshotVerdict = 'none' | 'unsure' | 'taken';

export interface Snapshot {
  /** By the reads that have been explained. */
  readonly verdict: SnapshotVerdict;
  readonly unexplained: readonly PastRead[];
  /** The source's last write at the transaction's first read. */
  readonly writeNumber: number;
  /** The savepoints from before that read. A rollback to one of them lets go of the snapshot. */
  readonly earlySavepoints: readonly string[];
}

const MAX_UNEXPLAINED = 8;

/** An undefined read stands for a statement that has no plan, such as a CALL. */
export function withRead(snapshot: Snapshot, read: PastRead | undefined): Snapshot {
  if (!read || snapshot.unexplained.length >= MAX_UNEXPLAINED) return { ...snapshot, verdict: 'unsure' };
  return { ...snapshot, unexplained: [...snapshot.unexplained, read] };
}

/** With the verdict on its oldest unexplained read. */
export function withVerdict(snapshot: Snapshot, verdict: SnapshotVerdict): Snapshot {
  if (verdict === 'taken') return { ...snapshot, verdict, unexplained: [] };
  return {
    ...snapshot,
    verdict: verdict === 'none' ? snapshot.verdict : verdict,
    unexplained: snapshot.unexplained.slice(1),
  };
}
