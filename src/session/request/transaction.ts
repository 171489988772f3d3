// What a response has made of the client's transaction.

import { nestedBeginKeepsIsolation } from '../../dialect/session-variables.js';
import { SERVER_STATUS_AUTOCOMMIT } from '../../protocol/constants.js';
import { asksForCursor, sendsTypes, withTypes } from '../../protocol/statement-packets.js';
import { type Statement, Trait } from '../../sql/facts.js';
import { type Hold, NO_SAVEPOINTS, type TransactionPhase } from '../state/hold.js';
import { inheritedSql } from '../state/opening.js';
import { type PastRead, SnapshotProof } from '../state/snapshot-proof.js';
import { bindsTransaction, controlsTransaction, isDefinition, isProgram, locksTables, readsData } from './nature.js';
import { SQL_START } from './reading.js';
import type { Pending, Request } from './request.js';

const MAX_SAVEPOINT_STATEMENTS = 100;
const MAX_EXPLAINED_BYTES = 64 * 1024;
const MAY_LOCK_TABLES = Trait.USES_TABLES | Trait.ROUTINE;

export function settleTransaction(request: Request, hold: Hold): Pending {
  const inherited = settleInherited(request, hold);
  if (inherited) return inherited.then(() => settleTransaction(request, hold));
  if (hold.connection.role === 'replica') noteReplicaTransaction(request, hold);
  hold.isUnflagged = isUnflagged(request, hold);
  hold.transaction = phaseAfter(request, hold);
  if (!hold.isUnflagged || hold.transaction !== 'none') return undefined;
  // On a replica, such locks would only hold up replication.
  hold.isUnflagged = false;
  return hold.connection.rollBack();
}

/** Keeps what it takes to find out whether the transaction can still move to another server, and to move it. */
function noteReplicaTransaction(request: Request, hold: Hold): void {
  const { connection, binding } = hold;
  const { facts, statement, error, sql } = request;
  const hasEnded = !connection.inTransaction || (controlsTransaction(statement) && !error);
  if (hasEnded) hold.savepoints = NO_SAVEPOINTS;
  // A procedure may have begun another transaction.
  if (hasEnded || isProgram(statement)) hold.snapshot = undefined;
  if (!connection.inTransaction || !request.executes || hold.snapshot?.verdict === 'taken') return;
  const isSavepoint = statement.kind === 'savepoint' && !error;
  const isConsistent = connection.characteristics.includes('CONSISTENT SNAPSHOT');
  if (isSavepoint && hold.savepoints.length < MAX_SAVEPOINT_STATEMENTS) {
    hold.savepoints = [...hold.savepoints, sql.toString('latin1', SQL_START)];
  } else if (isSavepoint || isConsistent || (connection.hasSnapshot && readsData(facts))) {
    hold.snapshot ??= new SnapshotProof(binding.source.written);
    if (isConsistent) hold.snapshot.conclude('taken');
    else hold.snapshot.noteRead(pastRead(request));
  }
}

function pastRead({ facts, task, sql, message }: Request): PastRead | undefined {
  if (facts.statements.length > 1 || facts.statements[0].kind !== 'select') return undefined;
  if (facts.traits & (Trait.ROUTINE | Trait.USER_VARIABLE) || message.length > MAX_EXPLAINED_BYTES) return undefined;
  if (task.type !== 'execute') return { sql: Buffer.from(sql.subarray(SQL_START)), execute: undefined };
  const { types, parameters } = task.prepared;
  const execute = types && !sendsTypes(message, parameters) ? withTypes(message, types) : Buffer.from(message);
  return asksForCursor(message) ? undefined : { sql: sql.subarray(SQL_START), execute };
}

/** After each statement, since a batch may end one transaction and begin the next with a level of its own. */
export function noteTransactionEnd(statement: Statement, hold: Hold): void {
  const { inTransaction, version } = hold.connection;
  const leavesNothing = inTransaction
    ? locksTables(statement) || (statement.kind === 'begin' && !nestedBeginKeepsIsolation(version))
    : controlsTransaction(statement) || isDefinition(statement);
  if (leavesNothing) hold.isolation = undefined;
}

/**
 * `SET autocommit = 1` ends a transaction and leaves its isolation level and access mode to the next. What the tracker
 * does not show of them is announced, so that it stays with this client. After other implicit ends, it is cleared.
 */
function settleInherited(request: Request, hold: Hold): Pending {
  const { connection } = hold;
  if (hold.isolation === undefined || connection.inTransaction) return undefined;
  const sql = inheritedSql(hold);
  hold.isolation = undefined;
  if (!sql) return undefined;
  return request.ran.some(({ kind }) => kind === 'set') ? connection.query(sql) : connection.rollBack();
}

/**
 * Under autocommit = 0, the status flags show a transaction only once a storage engine takes part. Without one, the
 * server still keeps savepoints, and MySQL the locks on the tables of a MyISAM read or of a statement that failed.
 */
function isUnflagged(request: Request, hold: Hold): boolean {
  const { connection } = hold;
  if (connection.status & SERVER_STATUS_AUTOCOMMIT || connection.inTransaction) return false;
  if (!request.executes) return hold.isUnflagged;
  if (request.error && request.statement.traits & MAY_LOCK_TABLES) return true;
  for (const each of request.ran.reverse()) {
    if (controlsTransaction(each)) return false;
    if (each.kind === 'savepoint' || isProgram(each)) return true;
    if (each.traits & MAY_LOCK_TABLES && !isDefinition(each)) return true;
  }
  return hold.isUnflagged;
}

function phaseAfter({ facts, error, statement }: Request, hold: Hold): TransactionPhase {
  const { connection, transaction: before } = hold;
  if (connection.inTransaction) {
    const isNew = controlsTransaction(statement) && !error;
    return (isNew || before === 'empty') && !connection.hasSnapshot && !bindsTransaction(facts) ? 'empty' : 'open';
  }
  // After an error, MariaDB does not report that the characteristics were used up until they next change.
  if (connection.characteristics.includes('START') || (controlsTransaction(statement) && !error)) {
    connection.characteristics = '';
  }
  connection.hasSnapshot = false;
  if (hold.isUnflagged && connection.role === 'primary') return 'open';
  if (connection.characteristics === '') return 'none';
  // A replica has nothing to keep but the announcement, and a side trip needs a transaction to copy.
  if (connection.role === 'replica') return 'announced';
  return error || before === 'open' ? 'open' : 'announced';
}
