// Compound statements and the bodies of stored programs, inside which a semicolon ends nothing.

import type { StatementKind } from '../config/statement-kinds.js';
import { readExpression } from './expression.js';
import { type Effect, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import type { ParseState } from './parse-state.js';
import { OPERAND_ENDS, type Token, tokens } from './tokens.js';

export type StatementReader = (state: ParseState) => StatementKind;

const BLOCK_STARTS = tokens('BEGIN', 'IF', 'CASE', 'LOOP', 'REPEAT', 'WHILE', 'FOR');
const CHARACTERISTICS = tokens(
  ...(['COMMENT', 'string', 'NOT', 'DETERMINISTIC', 'CONTAINS', 'NO', 'READS', 'MODIFIES', 'DATA'] as const),
  ...(['SQL', 'SECURITY', 'DEFINER', 'INVOKER'] as const),
);
/** Statements of programs alone; they hold expressions at most. */
const PROGRAM_STATEMENTS = tokens('DECLARE', 'OPEN', 'FETCH', 'CLOSE', 'LEAVE', 'ITERATE', 'RETURN');
/** A branch may not be taken, so of a compound statement's effects only those count that are safe to assume. */
const ASSUMED_EFFECTS = new Set<Effect['type']>([
  'user_variable',
  'read_variable',
  'session_value',
  'create_temporary',
  'get_lock',
  'open_handler',
  'set_role',
  'set_thread',
  'set_global',
  'next_value',
  'last_value',
]);
/** An event's body may alter an event; the servers allow nothing much deeper. */
const MAX_NESTING = 4;

const atLabel = (lexer: Lexer): boolean => lexer.atName() && lexer.peek() === ':';

export function startsCompound(lexer: Lexer): boolean {
  if (lexer.is('BEGIN'))
    return lexer.syntax.server.flavor === 'mariadb' && !['end', ';', 'WORK'].includes(lexer.peek());
  // Under MariaDB's sql_mode ORACLE a block may also start with DECLARE or with <<label>>.
  return BLOCK_STARTS.has(lexer.token) || lexer.is('DECLARE') || lexer.is('operator') || atLabel(lexer);
}

export function readCompound(state: ParseState, readStatement: StatementReader): StatementKind {
  readBody(state, readStatement);
  state.effects = state.effects?.filter(({ type }) => ASSUMED_EFFECTS.has(type));
  state.traits = (state.traits | Trait.ROUTINE) & ~(Trait.READ_ONLY | Trait.READ_WRITE | Trait.CONSISTENT_SNAPSHOT);
  if (state.sqlMode !== undefined) state.sqlMode = null;
  if (state.charset !== undefined) state.charset = null;
  return 'compound';
}

/** Reads a stored program from its name on. Its body is read only to find the end. */
export function readDefinition(state: ParseState, object: Token, readStatement: StatementReader): void {
  state.objectName();
  if (!skipToBody(state, object)) return;
  const { traits, effects, outline, outlines, sqlMode, charset } = state;
  Object.assign(state, { effects: undefined, outline: undefined, outlines: undefined });
  const ended = readBody(state, readStatement);
  Object.assign(state, { traits, effects, outline, outlines, sqlMode, charset });
  if (!ended) state.traits |= Trait.UNPARSED | Trait.ROUTINE;
}

/** Reads a trigger from its name on, and keeps the traits of its body. */
export function readTrigger(state: ParseState, readStatement: StatementReader): void {
  state.objectName();
  if (!skipToBody(state, 'TRIGGER') || !readBody(state, readStatement)) state.doubt();
}

/** Says whether a body in SQL follows. */
function skipToBody(state: ParseState, object: Token): boolean {
  const { lexer } = state;
  if (object === 'EVENT') return state.skipTo('DO') && lexer.accept('DO');
  if (object === 'TRIGGER') {
    if (state.skipTo('ON') && lexer.accept('ON')) state.table();
    if (!state.skipTo('EACH') || lexer.next() !== 'ROW') return false;
    lexer.next();
    if (lexer.accept('FOLLOWS') || lexer.accept('PRECEDES')) state.lowerName();
    return true;
  }
  skipParameters(lexer);
  const inHeader = (): boolean =>
    object === 'PROCEDURE'
      ? CHARACTERISTICS.has(lexer.token) || lexer.is('LANGUAGE') || lexer.previous === 'LANGUAGE'
      : !BLOCK_STARTS.has(lexer.token) && !['RETURN', 'AS', 'IS'].includes(lexer.token);
  while (!lexer.atStatementEnd() && inHeader() && !atLabel(lexer)) lexer.next();

  // MySQL takes a body in another language as a string.
  if (lexer.is('AS') && ['string', 'coded_string'].includes(lexer.peek())) return false;
  if (object !== 'PACKAGE' && !lexer.is('AS') && !lexer.is('IS')) return !lexer.atStatementEnd();
  state.giveUp();
  return false;
}

function skipParameters(lexer: Lexer): void {
  if (!lexer.accept('(')) return;
  for (let depth = 1; depth > 0 && !lexer.atStatementEnd(); lexer.next()) {
    if (lexer.is('(')) depth++;
    if (lexer.is(')')) depth--;
  }
}

/** Reads one statement, which may be a block of others. Says whether its end was found. */
function readBody(state: ParseState, readStatement: StatementReader): boolean {
  const { lexer, outline } = state;
  let depth = 0;
  let ended = false;
  state.nesting++;
  while (!ended && !lexer.is('end') && state.nesting <= MAX_NESTING) {
    state.outline = outline;
    if (atLabel(lexer)) {
      lexer.next();
      lexer.next();
    }
    if (BLOCK_STARTS.has(lexer.token)) depth++;
    if (readControl(state)) continue;

    if (lexer.accept('END')) {
      depth--;
      state.skipTo(';');
    } else if (PROGRAM_STATEMENTS.has(lexer.token)) {
      if (depth === 0 && lexer.is('DECLARE')) break;
      readExpression(state);
    } else if (startsUnknown(lexer)) break;
    else readStatement(state);
    ended = depth <= 0;
    if (!ended) lexer.accept(';');
  }
  state.nesting--;
  state.outline = outline;
  if (!ended) state.giveUp();
  return ended;
}

/** Such as the ELSIF, EXCEPTION and assignments of sql_mode ORACLE. */
function startsUnknown(lexer: Lexer): boolean {
  return lexer.word.token === 'name' && !lexer.is('(');
}

/** Steps over words that lead up to a statement, and says whether there were any. */
function readControl(state: ParseState): boolean {
  const { lexer } = state;
  switch (lexer.token) {
    case 'BEGIN':
    case 'LOOP':
    case 'REPEAT':
    case 'ELSE':
      lexer.next();
      if (lexer.accept('NOT')) lexer.accept('ATOMIC');
      return true;
    case 'IF':
    case 'ELSEIF':
    case 'CASE':
    case 'WHEN':
      readCondition(state, 'THEN');
      lexer.accept('THEN');
      return true;
    case 'WHILE':
    case 'FOR':
      readCondition(state, 'DO');
      if (!lexer.accept('DO')) state.giveUp();
      return true;
    case 'UNTIL':
      readCondition(state, 'END');
      return true;
    case 'DECLARE':
      if (lexer.peek(2) !== 'HANDLER' || lexer.peek(3) !== 'FOR') return false;
      skipHandlerConditions(state);
      return true;
    default:
      return false;
  }
}

function readCondition(state: ParseState, closer: 'THEN' | 'DO' | 'END'): void {
  let cases = 0;
  state.lexer.next();
  readExpression(state, ({ token, previous }) => {
    if (token === 'CASE') cases++;
    // END and DO are not reserved: where an operand is due, they name a variable.
    if (token !== 'THEN' && !OPERAND_ENDS.has(previous)) return false;
    if (cases === 0) return token === closer;
    if (token === 'END') cases--;
    return false;
  });
}

function skipHandlerConditions(state: ParseState): void {
  const { lexer } = state;
  state.skipTo('FOR');
  do {
    lexer.next();
    if (lexer.accept('SQLSTATE')) lexer.accept('VALUE');
    else lexer.accept('NOT');
    state.lowerName();
  } while (lexer.is(','));
}
