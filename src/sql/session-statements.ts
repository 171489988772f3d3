// USE, KILL, HANDLER and dynamic SQL: statements about what a connection holds. Each starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { readExpression, readOperand } from './expression.js';
import { type Operand, Trait } from './facts.js';
import type { ParseState } from './parse-state.js';
import type { Stop } from './query.js';
import { nameOf } from './values.js';

export function readUse(state: ParseState): StatementKind {
  const schema = state.schemaName();
  if (schema !== undefined && state.lexer.atStatementEnd()) state.add({ type: 'use', schema });
  else state.traits |= Trait.UNPARSED;
  return 'use';
}

export function readKill(state: ParseState): StatementKind {
  const { lexer } = state;
  if (!lexer.accept('HARD')) lexer.accept('SOFT');
  const scope = lexer.accept('QUERY') ? 'query' : 'connection';
  lexer.accept('CONNECTION');
  if (lexer.accept('ID')) readExpression(state);
  else if (!lexer.is('USER') && !lexer.atStatementEnd()) state.add({ type: 'kill', scope, id: readOperand(state) });
  return 'kill';
}

export function readHandler(state: ParseState): StatementKind {
  const { lexer } = state;
  const table = state.namedTable();
  if (!table) return 'handler';
  if (lexer.accept('OPEN')) {
    lexer.accept('AS');
    state.add({ type: 'open_handler', name: lexer.atName() ? nameOf(lexer) : table.name });
  } else if (lexer.accept('CLOSE')) state.add({ type: 'close_handler', name: table.name });
  else readExpression(state);
  return 'handler';
}

function readDynamicText(state: ParseState, stop?: Stop): Operand {
  const text = readOperand(state, stop);
  if (state.outline) state.outline.dynamic = text;
  return text;
}

export function readPrepare(state: ParseState): StatementKind {
  const name = state.lowerName();
  if (state.lexer.accept('FROM')) state.add({ type: 'prepare', name, text: readDynamicText(state) });
  return 'prepare';
}

export function readExecute(state: ParseState): StatementKind {
  const { lexer } = state;
  const immediate = lexer.is('IMMEDIATE');
  const name = state.lowerName();
  if (immediate && !lexer.atStatementEnd() && !lexer.is('USING')) {
    state.add({ type: 'execute_immediate', text: readDynamicText(state, ({ token }) => token === 'USING') });
  } else state.add({ type: 'execute', name });
  readExpression(state);
  state.traits |= Trait.ROUTINE;
  // Unlike a routine, dynamic SQL can change the syntax for good.
  state.sqlMode = state.charset = null;
  return 'execute';
}

export function readDeallocate(state: ParseState): StatementKind {
  if (state.lexer.accept('PREPARE')) state.add({ type: 'deallocate', name: state.lowerName() });
  return 'deallocate';
}

export function readCall(state: ParseState): StatementKind {
  state.objectName();
  readExpression(state);
  state.traits |= Trait.ROUTINE;
  return 'call';
}
