// The pins that a statement's text sets and ends.

import { bytesLiteral } from '../pool/literals.js';
import { UNNAMED, UNSAVED, WRITE_LOCK } from '../session/lease.js';
import { pinUserVariable } from '../session/user-variables.js';
import { type Effect, type Operand, type Statement, type TableName, Trait } from '../sql/facts.js';
import type { Attempt } from './attempt.js';

const LOCK_PINS = { tables: 'table_lock', flush: 'flush_lock', backup: 'backup_lock' } as const;

export function pinByEffect(attempt: Attempt, { traits }: Statement, effect: Effect): unknown {
  const { lease, session, request } = attempt;
  switch (effect.type) {
    case 'user_variable':
      return pinUserVariable(lease, effect.name);
    case 'set_global':
      return lease.pin('global_variable');
    case 'set_thread':
      return lease.pin('role');
    case 'alter_account':
      // Sluice may no longer be able to log in for this client.
      return (effect.user ?? request.poolKey.user) === request.poolKey.user && lease.pin('password');
    case 'create_temporary':
      return lease.pin('temporary_table', tableKey(attempt, effect.table));
    case 'drop_table':
      return lease.unpin('temporary_table', tableKey(attempt, effect.table));
    case 'rename_table':
      return (
        lease.unpin('temporary_table', tableKey(attempt, effect.from)) &&
        lease.pin('temporary_table', tableKey(attempt, effect.to))
      );
    case 'get_lock':
      return lease.pin('named_lock', lockName(attempt, effect.name));
    case 'release_all_locks':
      return lease.unpin('named_lock');
    case 'lock':
      lease.pin(LOCK_PINS[effect.scope]);
      if (effect.scope !== 'tables') return undefined;
      // LOCK TABLES replaces the locks of the last one.
      return traits & Trait.WRITE_LOCK ? lease.pin('table_lock', WRITE_LOCK) : lease.unpin('table_lock', WRITE_LOCK);
    case 'unlock':
      return effect.scope === 'backup'
        ? lease.unpin('backup_lock')
        : [lease.unpin('table_lock'), lease.unpin('flush_lock')];
    case 'open_handler':
      attempt.connection.session.noteHandlerOpened();
      return lease.pin('handler', effect.name);
    case 'close_handler':
      return lease.unpin('handler', effect.name);
    case 'prepare':
      return lease.pin('sql_prepare', effect.name);
    case 'deallocate':
      lease.unpin('routine', UNSAVED);
      return lease.unpin('sql_prepare', effect.name);
    case 'xa_start':
      return lease.pin('xa');
    case 'xa_finish':
      return lease.unpin('xa');
    case 'next_value':
      session.noteSequenceValues('known');
      return lease.pin('sequence');
    case 'flush_status':
      return lease.pin('status_counters');
    default:
      return undefined;
  }
}

function tableKey({ command: { task }, connection }: Attempt, { schema, name }: TableName): string {
  const current = task.type === 'execute' ? task.prepared.schema : connection.session.schema;
  return `${schema ?? Buffer.from(current ?? '').toString('latin1')}\0${name}`;
}

/** The lock's name as SQL, by which the server can be asked whether it is still held. */
function lockName({ command, request }: Attempt, operand: Operand): string {
  const value = command.valueFor(operand);
  const { charset } = command.syntax;
  const isUnconverted = request.settings?.text('collation_connection').startsWith(charset);
  return value && isUnconverted && /^\w+$/.test(charset) ? bytesLiteral(value, charset) : UNNAMED;
}
