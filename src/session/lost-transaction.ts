// Whether a transaction outlives its connection, by being moved to the primary or replayed on the next one.

import { endsIdleTransactions } from '../dialect/session-variables.js';
import type { SqlError } from '../protocol/errors.js';
import type { Lease } from './lease.js';
import { isRunning, type Transaction } from './transaction.js';
import type { Rerun, TransactionHistory } from './transaction-history.js';

interface Owner {
  readonly transaction: Transaction;
  readonly history: TransactionHistory | undefined;
}

/** What would become of the transaction on this lease if its connection were lost now. */
export function survivalOf({ transaction, history }: Owner, lease: Lease): Rerun['type'] | undefined {
  if (!lease.hasTransaction || !isRunning(transaction) || !history) return undefined;
  if (transaction.isSplit) return lease.holdsState ? undefined : 'move';
  return lease.connection.role === 'primary' && mayReplay(history, lease) ? 'replay' : undefined;
}

/** Without a history, the transaction has yet to finish a statement. */
export function mayReplay(history: TransactionHistory | undefined, { sourceSession, hasPins }: Lease): boolean {
  return sourceSession.source.config.replayTransactions && !hasPins && (history?.log.isReplayable ?? true);
}

export function replayAfter(error: SqlError, lease: Lease, killsBefore: number | undefined): Rerun {
  return { type: 'replay', error, isAllowed: wasAccident(lease, killsBefore).catch(() => false) };
}

/** A transaction that somebody has ended on purpose stays ended, unless that was part of a switchover. */
async function wasAccident({ backend, sourceSession }: Lease, killsBefore: number | undefined): Promise<boolean> {
  const { source, settings } = sourceSession;
  const hasGone = (): boolean => source.primary !== backend || !source.topology.writable;
  if (hasGone()) return true;
  const mayBeKilled = await source.mayHaveKilled(backend, killsBefore);
  return hasGone() || !(mayBeKilled || endsIdleTransactions((name) => settings?.text(name)));
}
