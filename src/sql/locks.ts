// Statements that take or release locks on tables or on the server. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { Trait } from './facts.js';
import type { ParseState } from './parse-state.js';
import { tokens } from './tokens.js';

const UNLOGGED = tokens('LOCAL', 'NO_WRITE_TO_BINLOG');

/** Reads tables that are separated by commas, whatever follows each. */
export function readTableList(state: ParseState): void {
  do state.table();
  while (state.skipTo(',') && state.lexer.accept(','));
}

export function readLock(state: ParseState): StatementKind {
  const { lexer } = state;
  if (lexer.accept('INSTANCE')) state.add({ type: 'lock', scope: 'backup' });
  else if (lexer.accept('TABLE') || lexer.accept('TABLES')) {
    const scout = lexer.fork();
    while (!scout.atStatementEnd() && !scout.is('WRITE')) scout.next();
    state.add({ type: 'lock', scope: 'tables' }, scout.is('WRITE') ? Trait.WRITE_LOCK : 0);
    readTableList(state);
  }
  return 'lock';
}

export function readUnlock(state: ParseState): StatementKind {
  state.add({ type: 'unlock', scope: state.lexer.is('INSTANCE') ? 'backup' : 'tables' });
  return 'unlock';
}

export function readBackup(state: ParseState): StatementKind {
  const { lexer } = state;
  const ends = lexer.accept('STAGE') ? lexer.is('END') : lexer.is('UNLOCK');
  if (lexer.accept('LOCK')) state.table();
  const type = ends ? 'unlock' : 'lock';
  state.add({ type, scope: 'backup' });
  return type;
}

export function readFlush(state: ParseState): StatementKind {
  const { lexer } = state;
  lexer.skipAny(UNLOGGED);
  if (lexer.accept('TABLE') || lexer.accept('TABLES')) {
    do state.table();
    while (lexer.accept(','));
    if (lexer.is('WITH') || lexer.is('FOR')) state.add({ type: 'lock', scope: 'flush' });
    return 'flush';
  }
  for (; !lexer.atStatementEnd(); lexer.next()) {
    if (lexer.is('STATUS') && lexer.previous !== 'GLOBAL') state.add({ type: 'flush_status' });
    if (lexer.is('PRIVILEGES')) state.traits |= Trait.CHANGES_LOGINS;
  }
  return 'flush';
}

/** ANALYZE, CHECK, CHECKSUM, OPTIMIZE and REPAIR of tables. Says whether it was one. */
export function readMaintenance(state: ParseState): boolean {
  const { lexer } = state;
  lexer.skipAny(UNLOGGED);
  if (!lexer.accept('TABLE') && !lexer.accept('TABLES') && !lexer.accept('VIEW')) return false;
  readTableList(state);
  return true;
}
