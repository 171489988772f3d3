// Whether a transaction outlives an attempt that has failed in it, and what its replay then needs.

import { SqlError, sluiceError } from '../protocol/errors.js';
import { NO_CHARACTERISTICS } from '../protocol/session-track.js';
import { mayReplay, replayAfter, survivalOf } from '../session/lost-transaction.js';
import { isBound } from '../session/transaction.js';
import type { Backend } from '../source/backend.js';
import { onlySets, readsData } from '../sql/classify.js';
import type { Attempt } from './attempt.js';
import { endsConnection, type RetryCause } from './retry.js';

/** Whether the transaction can go on elsewhere, whatever has become of this statement. */
export function isLogged(attempt: Attempt, error: unknown): boolean {
  const { request, session, lease, connection, command, isSent, isAlone, logged } = attempt;
  const { transaction } = session;
  if (isAlone || !attempt.isTransactional) return false;
  if (attempt.isSplit) return !lease.holdsState;
  const isBoundHere = lease.hasTransaction && isBound(transaction);
  if (connection.role !== 'primary' || !(isBoundHere ? survivalOf(session, lease) : mayReplay(session.history, lease)))
    return false;
  if (!isSent || !command.executes) return isBoundHere;
  if (!isBoundHere && !readsData(command.facts)) return false;
  const { statements } = command.facts;
  if (logged || statements.length > 1) return logged !== undefined;
  const [statement] = statements;
  // The answer to a COMMIT that was lost cannot be known. One that a former primary has refused has committed nothing.
  const isRefused = error instanceof SqlError && request.sourceSession.source.topology.driver.refusesWrites(error);
  if (statement.kind === 'commit') return isBoundHere && (isRefused || !session.history?.hasWritten);
  const commits = statement.effects.some((effect) => effect.type === 'set_variable' && effect.name === 'autocommit');
  return isBoundHere && (statement.kind === 'rollback' || (onlySets(statement) && !commits));
}

export function needsReplay(attempt: Attempt, cause: RetryCause, error: Error): boolean {
  const { session, lease, connection, copy } = attempt;
  if (connection.role !== 'primary' || copy || !isLogged(attempt, error)) return false;
  // A first statement that was refused has left nothing to replay.
  return (
    cause === 'connection' || (cause === 'read_only_primary' && lease.hasTransaction && isBound(session.transaction))
  );
}

/** The transaction is run again on the next primary, and then this statement. */
export function prepareReplay(attempt: Attempt, error: Error): void {
  const { session, lease, command, logged, killsBefore } = attempt;
  const history = session.historyOn(lease.sourceSession);
  const refusal = error instanceof SqlError && !endsConnection(error) ? error : undefined;
  if (logged && !refusal && readsData(command.facts))
    history.log.noteUnreported({ ...logged.sent, errorCode: undefined });
  if (lease.hasTransaction && isBound(session.transaction)) {
    if (!refusal) lease.connection.link.destroy(error.message);
    return session.pinned.lose(lease, refusal);
  }
  // It was the first statement to do anything.
  lease.connection.link.destroy(error.message);
  if (lease.hasTransaction) session.advance({ type: 'deferred' });
  else session.advance({ type: 'begun', characteristics: NO_CHARACTERISTICS, savepoints: [] });
  history.owe(
    replayAfter(refusal ?? lossOf(lease.backend, "the statement's outcome is not known", error), lease, killsBefore),
  );
}

export function lossOf({ server }: Backend, meaning: string, { message }: Error): SqlError {
  return sluiceError(`lost the connection to ${server.name}; ${meaning}: ${message}`);
}
