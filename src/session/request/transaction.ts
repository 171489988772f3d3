// What a response has made of the client's transaction.

import { SERVER_STATUS_AUTOCOMMIT } from '../../protocol/constants.js';
import { Trait } from '../../sql/facts.js';
import type { Hold, TransactionPhase } from '../state/hold.js';
import { bindsTransaction, controlsTransaction, isDefinition, isProgram } from './nature.js';
import type { Pending, Request } from './request.js';

const MAY_LOCK_TABLES = Trait.USES_TABLES | Trait.ROUTINE;

export function settleTransaction(request: Request, hold: Hold): Pending {
  hold.isUnflagged = isUnflagged(request, hold);
  hold.transaction = phaseAfter(request, hold);
  if (!hold.isUnflagged || hold.transaction !== 'none') return undefined;
  // On a replica, such locks would only hold up replication.
  hold.isUnflagged = false;
  return hold.connection.rollBack();
}

/**
 * Under autocommit = 0, the status flags show a transaction only once a storage engine takes part. Without one, the
 * server still keeps savepoints, and MySQL the locks on the tables of a MyISAM read or of a statement that failed.
 */
function isUnflagged({ facts, ended, executes, error, statement }: Request, hold: Hold): boolean {
  const { connection } = hold;
  if (connection.status & SERVER_STATUS_AUTOCOMMIT || connection.inTransaction) return false;
  if (!executes) return hold.isUnflagged;
  if (error && statement.traits & MAY_LOCK_TABLES) return true;
  for (const each of facts.statements.slice(0, ended).reverse()) {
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
