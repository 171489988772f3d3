// Statements that take or release locks on tables or on the server. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { Trait } from './facts.js';
import type { Reading } from './reading.js';
import { tokens } from './tokens.js';

const UNLOGGED = tokens('LOCAL', 'NO_WRITE_TO_BINLOG');

/** Reads tables that are separated by commas, whatever follows each. */
export function readTableList(reading: Reading): void {
  do reading.table();
  while (reading.skipTo(',') && reading.lexer.accept(','));
}

export function readLock(reading: Reading): StatementKind {
  const { lexer } = reading;
  if (lexer.accept('INSTANCE')) reading.add({ type: 'lock', scope: 'backup' });
  else if (lexer.accept('TABLE') || lexer.accept('TABLES')) {
    const scout = lexer.fork();
    while (!scout.atStatementEnd() && !scout.is('WRITE')) scout.next();
    reading.add({ type: 'lock', scope: 'tables' }, scout.is('WRITE') ? Trait.WRITE_LOCK : 0);
    readTableList(reading);
  }
  return 'lock';
}

export function readUnlock(reading: Reading): StatementKind {
  reading.add({ type: 'unlock', scope: reading.lexer.is('INSTANCE') ? 'backup' : 'tables' });
  return 'unlock';
}

export function readBackup(reading: Reading): StatementKind {
  const { lexer } = reading;
  const ends = lexer.accept('STAGE') ? lexer.is('END') : lexer.is('UNLOCK');
  if (lexer.accept('LOCK')) reading.table();
  const type = ends ? 'unlock' : 'lock';
  reading.add({ type, scope: 'backup' });
  return type;
}

export function readFlush(reading: Reading): StatementKind {
  const { lexer } = reading;
  lexer.skipAny(UNLOGGED);
  if (lexer.accept('TABLE') || lexer.accept('TABLES')) {
    do reading.table();
    while (lexer.accept(','));
    if (lexer.is('WITH') || lexer.is('FOR')) reading.add({ type: 'lock', scope: 'flush' });
    return 'flush';
  }
  for (; !lexer.atStatementEnd(); lexer.next()) {
    if (lexer.is('STATUS') && lexer.previous !== 'GLOBAL') reading.add({ type: 'flush_status' });
    if (lexer.is('PRIVILEGES')) reading.traits |= Trait.CHANGES_LOGINS;
  }
  return 'flush';
}

/** ANALYZE, CHECK, CHECKSUM, OPTIMIZE and REPAIR of tables. Says whether it was one. */
export function readMaintenance(reading: Reading): boolean {
  const { lexer } = reading;
  lexer.skipAny(UNLOGGED);
  if (!lexer.accept('TABLE') && !lexer.accept('TABLES') && !lexer.accept('VIEW')) return false;
  readTableList(reading);
  return true;
}
