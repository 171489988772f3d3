// Reads one statement, by handing it to the reader for its first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { readAlter, readCreate, readDrop, readRename, readTruncate } from './ddl.js';
import { DML_STARTS, readDml, readExplain, readLoad } from './dml.js';
import { readExpression } from './expression.js';
import { Trait } from './facts.js';
import { readBackup, readFlush, readLock, readMaintenance, readUnlock } from './locks.js';
import type { ParseState } from './parse-state.js';
import { readCompound, type StatementReader, startsCompound } from './programs.js';
import {
  readCall,
  readDeallocate,
  readExecute,
  readHandler,
  readKill,
  readPrepare,
  readUse,
} from './session-statements.js';
import { readSet, skipSetStatement } from './set.js';
import { readGetDiagnostics, readShow } from './show.js';
import type { Token } from './tokens.js';
import { readBegin, readCompletion, readRollback, readSavepoint, readStart, readXa } from './transactions.js';

/** A reader for a statement whose first word settles its kind. */
const always =
  (kind: StatementKind, read?: (state: ParseState) => unknown): StatementReader =>
  (state) => {
    read?.(state);
    return kind;
  };

function changeLogins(state: ParseState): void {
  state.traits |= Trait.CHANGES_LOGINS;
}

/** Each starts past the first word, and may stop once the rest cannot matter. */
const READERS: ReadonlyMap<Token, StatementReader> = new Map<Token, StatementReader>([
  ['ALTER', (state) => readAlter(state, readStatement)],
  ['ANALYZE', (state) => (readMaintenance(state) ? 'other' : readExplain(state))],
  ['BACKUP', readBackup],
  ['BEGIN', readBegin],
  ['CALL', readCall],
  ['CHECK', always('other', readMaintenance)],
  ['CHECKSUM', always('other', readMaintenance)],
  ['COMMIT', always('commit', readCompletion)],
  ['CREATE', (state) => readCreate(state, readStatement)],
  ['DEALLOCATE', readDeallocate],
  ['DESC', readExplain],
  ['DESCRIBE', readExplain],
  ['DO', always('do', readExpression)],
  ['DROP', readDrop],
  ['EXECUTE', readExecute],
  ['EXPLAIN', readExplain],
  ['FLUSH', readFlush],
  ['GET', readGetDiagnostics],
  ['GRANT', always('grant', changeLogins)],
  ['HANDLER', readHandler],
  ['KILL', readKill],
  ['LOAD', readLoad],
  ['LOCK', readLock],
  ['OPTIMIZE', always('other', readMaintenance)],
  ['PREPARE', readPrepare],
  ['PURGE', always('other', readExpression)],
  ['RELEASE', (state) => readSavepoint(state, 'release')],
  ['RENAME', readRename],
  ['REPAIR', always('other', readMaintenance)],
  ['RESIGNAL', always('other', readExpression)],
  ['REVOKE', always('revoke', changeLogins)],
  ['ROLLBACK', readRollback],
  ['SAVEPOINT', (state) => readSavepoint(state, 'set')],
  ['SET', always('set', readSet)],
  ['SHOW', readShow],
  ['SIGNAL', always('other', readExpression)],
  ['START', readStart],
  ['TRUNCATE', readTruncate],
  ['UNLOCK', readUnlock],
  ['USE', readUse],
  ['XA', readXa],
]);

/** Leaves the lexer at the semicolon after the statement, or at the end. */
export function readStatement(state: ParseState): StatementKind {
  const { lexer } = state;
  const outline = state.openOutline();
  while (skipSetStatement(state)) {
    if (outline) Object.assign(outline, { first: lexer.fork(), syntaxUnsure: true });
  }
  const kind = readByFirstWord(state);
  state.skipTo(';');
  if (outline) {
    outline.kind = kind;
    outline.end = lexer.previousEnd;
  }
  return kind;
}

function readByFirstWord(state: ParseState): StatementKind {
  const { lexer } = state;
  state.firstTokenEnd = lexer.is('SELECT') || lexer.is('DO') ? lexer.end : -1;
  if (lexer.is('SELECT') || DML_STARTS.has(lexer.token)) return readDml(state);
  if (startsCompound(lexer)) return readCompound(state, readStatement);
  const read = READERS.get(lexer.token);
  if (!read) return 'other';
  lexer.next();
  return read(state);
}
