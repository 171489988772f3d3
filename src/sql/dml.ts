// Statements that read or change rows, and EXPLAIN of them.

import type { StatementKind } from '../config/statement-kinds.js';
import { readExpression } from './expression.js';
import { Trait } from './facts.js';
import type { ParseState } from './parse-state.js';
import { Walk } from './query.js';
import { tokens } from './tokens.js';
import { readUserVariable } from './variables.js';

export const DML_STARTS = tokens('SELECT', 'WITH', '(', 'TABLE', 'VALUES', 'INSERT', 'REPLACE', 'UPDATE', 'DELETE');
const QUERY_STARTS = tokens('SELECT', 'WITH', 'TABLE', 'VALUES');
const INSERT_OPTIONS = tokens('LOW_PRIORITY', 'DELAYED', 'HIGH_PRIORITY', 'IGNORE', 'INTO');
const UPDATE_OPTIONS = tokens('LOW_PRIORITY', 'IGNORE');
const DELETE_OPTIONS = tokens('LOW_PRIORITY', 'QUICK', 'IGNORE');

export function readDml(state: ParseState): StatementKind {
  const { lexer } = state;
  const walk = new Walk(state, 'query');
  if (lexer.is('WITH')) walk.leadingCtes();
  else if (lexer.is('(') && !opensQuery(state)) return 'other';
  switch (lexer.token) {
    case 'INSERT':
    case 'REPLACE':
      return readInsert(state, walk);
    case 'UPDATE':
      return readUpdate(state, walk);
    case 'DELETE':
      return readDelete(state, walk);
    default:
      walk.run();
      state.traits |= Trait.HAS_SELECT;
      return 'select';
  }
}

function opensQuery({ lexer }: ParseState): boolean {
  const scout = lexer.fork();
  while (scout.accept('('));
  return QUERY_STARTS.has(scout.token);
}

function readInsert(state: ParseState, walk: Walk): StatementKind {
  const { lexer } = state;
  const kind = lexer.is('INSERT') ? 'insert' : 'replace';
  lexer.next();
  lexer.skipAny(INSERT_OPTIONS);
  state.table();
  lexer.accept('VALUE');
  walk.run();
  return kind;
}

function readUpdate(state: ParseState, walk: Walk): StatementKind {
  state.lexer.next();
  state.lexer.skipAny(UPDATE_OPTIONS);
  walk.tableReference();
  walk.run();
  if (!walk.filtered) state.note('unfiltered');
  return 'update';
}

function readDelete(state: ParseState, walk: Walk): StatementKind {
  const { lexer } = state;
  lexer.next();
  lexer.skipAny(DELETE_OPTIONS);
  // With several tables, the targets before FROM or USING repeat those after it, perhaps by an alias.
  const hasUsing = lexer.is('FROM') && listsTargets(state);
  if (state.skipTo(hasUsing ? 'USING' : 'FROM')) lexer.next();
  walk.tableReference();
  walk.run();
  if (!walk.filtered) state.note('unfiltered');
  return 'delete';
}

function listsTargets({ lexer }: ParseState): boolean {
  const scout = lexer.fork();
  do scout.next();
  while (scout.atName() || scout.is(',') || scout.is('.') || scout.is('*'));
  return scout.is('USING');
}

/** LOAD DATA and LOAD XML; the lexer is past LOAD. */
export function readLoad(state: ParseState): StatementKind {
  const { lexer } = state;
  if (!lexer.is('DATA') && !lexer.is('XML')) return 'other';
  state.note('accessesFiles');
  for (; !lexer.is('TABLE') && !lexer.atStatementEnd(); lexer.next()) {
    if (lexer.is('INFILE') && lexer.previous === 'LOCAL') state.traits |= Trait.LOCAL_FILE;
  }
  if (lexer.accept('TABLE')) state.table();
  // Up to the SET that assigns columns, words before a parenthesis are options: CHARACTER SET utf8 (a, @b).
  while (!lexer.atStatementEnd() && !(lexer.is('SET') && lexer.previous !== 'CHARACTER' && lexer.previous !== 'CHAR')) {
    if (lexer.is('user_variable')) readUserVariable(state);
    else lexer.next();
  }
  readExpression(state);
  return 'load';
}

/** EXPLAIN, DESCRIBE and MariaDB's ANALYZE of a statement; the lexer is past that word. */
export function readExplain(state: ParseState): StatementKind {
  const { lexer } = state;
  const runs = lexer.previous === 'ANALYZE' || lexer.accept('ANALYZE');
  if ((lexer.is('EXTENDED') || lexer.is('PARTITIONS')) && !['end', ';'].includes(lexer.peek())) lexer.next();
  if (lexer.atName() && lexer.peek() !== '=') {
    state.table();
    return 'explain';
  }
  while (!DML_STARTS.has(lexer.token) && !lexer.atStatementEnd()) {
    if (lexer.is('user_variable')) readUserVariable(state);
    else if (lexer.accept('SCHEMA') || lexer.accept('DATABASE')) state.doubt();
    else lexer.next();
  }
  if (lexer.atStatementEnd()) return 'explain';
  if (runs && state.outline) state.outline.first = lexer.fork();
  const kind = readDml(state);
  if (runs && kind !== 'select') return kind;
  if (state.outline) state.outline.unfiltered = false;
  return 'explain';
}
