// Names in expressions: which of them call a function, and what the call does.

import { Trait } from './facts.js';
import type { Behavior } from './functions.js';
import { Lexer } from './lexer.js';
import type { ParseState } from './parse-state.js';
import { type Token, tokens } from './tokens.js';
import { nameOf, operandOf, wordOf } from './values.js';
import { behaviorOn, type Word } from './vocabulary.js';

/** An argument whose end the caller must fill in on reaching it. */
export interface OpenArgument {
  readonly type: 'expression';
  readonly start: number;
  end: number;
}

/** No call can follow these, so `name (` is an alias with its columns, a type, or a keyword such as AGAINST. */
const NO_CALL_AFTER = tokens(')', 'AS', 'string', 'number');
/** A subquery that is an argument has its own parentheses, so `name (SELECT` is a keyword such as ANY. */
const SUBQUERY_STARTS = tokens('SELECT', 'WITH', 'TABLE');

/** Reads a name with its qualifiers. If it is called, this also steps into the parentheses and says so. */
export function readName(state: ParseState): boolean | OpenArgument {
  const { lexer } = state;
  const { previous, previousEnd, start, token } = lexer;
  const word = wordOf(lexer);
  if (lexer.next() === '.') return readQualified(state, start);
  if (lexer.token !== '(') {
    if (token === 'CURRENT_USER' || token === 'CURRENT_ROLE') state.traits |= Trait.PRIMARY_FUNCTION;
    return false;
  }
  const spaced = lexer.start > lexer.previousEnd;
  lexer.next();
  const behavior = behaviorOfCall(lexer, word, token, spaced);
  if (behavior === 'harmless' || NO_CALL_AFTER.has(previous)) return true;
  if (behavior === 'geometry' && (word.text === 'POINT' ? takesTwo(lexer.fork()) : !lexer.is(')'))) return true;
  if (behavior) return readBuiltIn(state, behavior, start, previousEnd === state.firstTokenEnd) ?? true;
  if (!SUBQUERY_STARTS.has(lexer.token)) callRoutine(state, undefined);
  return true;
}

function behaviorOfCall(lexer: Lexer, word: Word, token: Token, spaced: boolean): Behavior | undefined {
  const plain = token === 'quoted_name' || token === 'string' ? word.quotable : !(spaced && word.spaceSensitive);
  return plain ? behaviorOn(lexer.syntax.server, word) : undefined;
}

function callRoutine(state: ParseState, schema: string | undefined): void {
  state.traits |= Trait.ROUTINE;
  state.outline?.schemas.push(schema);
}

function readQualified(state: ParseState, start: number): boolean {
  const { lexer } = state;
  let word = lexer.word;
  while (lexer.accept('.') && lexer.atName()) {
    word = wordOf(lexer);
    lexer.next();
  }
  if (lexer.accept('(')) {
    const qualifier = new Lexer(lexer.sql, start, lexer.syntax);
    qualifier.next();
    callRoutine(state, nameOf(qualifier));
    // MariaDB also finds its built-ins under `mariadb_schema`.
    if (word.builtIn?.behavior === 'load_file') state.note('accessesFiles');
    return true;
  }
  if (lexer.syntax.server.flavor === 'mariadb') {
    if (word.token === 'NEXTVAL') useSequence(state, 'next_value');
    if (word.token === 'CURRVAL') useSequence(state, 'last_value');
  }
  return false;
}

export function useSequence(state: ParseState, type: 'next_value' | 'last_value'): void {
  state.add({ type }, Trait.SEQUENCE | Trait.USES_TABLES);
}

/** The lexer stands at the first argument. `leads` says that the call follows the statement's first word. */
function readBuiltIn(state: ParseState, behavior: Behavior, start: number, leads: boolean): OpenArgument | undefined {
  const { lexer } = state;
  switch (behavior) {
    case 'harmless':
      break;
    case 'geometry':
      if (lexer.syntax.server.flavor === 'mariadb') callRoutine(state, undefined);
      break;
    case 'primary':
    case 'load_file':
      state.traits |= Trait.PRIMARY_FUNCTION;
      if (behavior === 'load_file') state.note('accessesFiles');
      break;
    case 'inspect_lock':
      state.traits |= Trait.NAMED_LOCK;
      break;
    case 'lock_owner': {
      const argument: OpenArgument = { type: 'expression', start: lexer.start, end: lexer.end };
      const name = lexer.peek() === ')' ? operandOf(lexer) : argument;
      state.add({ type: 'lock_owner', start, name, argument }, Trait.NAMED_LOCK);
      return argument;
    }
    case 'convert_zone':
      if (!takesStrings(lexer.fork(), 2, /^[+-]\d+:\d+$/)) state.traits |= Trait.NAMED_ZONE;
      break;
    case 'xpath':
      if (!takesStrings(lexer.fork(), 1, /^[^$]*$/)) state.traits |= Trait.ROUTINE;
      break;
    case 'get_lock': {
      const open: OpenArgument | undefined =
        lexer.peek() === ',' ? undefined : { type: 'expression', start: lexer.start, end: lexer.end };
      state.add({ type: 'get_lock', name: open ?? operandOf(lexer) }, Trait.NAMED_LOCK);
      return open;
    }
    case 'release_lock':
    case 'release_all_locks': {
      const certain = behavior === 'release_all_locks' && leads && endsStatement(lexer.fork());
      state.add({ type: certain ? 'release_all_locks' : 'release_lock' }, Trait.NAMED_LOCK);
      break;
    }
    case 'next_value':
    case 'last_value':
      useSequence(state, behavior);
      state.table();
      break;
    default:
      if (lexer.is(')'))
        state.add({ type: 'session_value', value: behavior, start, end: lexer.end }, Trait.SESSION_VALUE);
      else state.traits |= behavior === 'insert_id' ? Trait.SETS_INSERT_ID : Trait.PRIMARY_FUNCTION;
  }
  return undefined;
}

/** Whether a call is seen to have two arguments. The search is bounded, so that nested calls take linear time. */
function takesTwo(scout: Lexer): boolean {
  let commas = 0;
  for (let depth = 1, budget = 64; budget > 0; budget--, scout.next()) {
    if (scout.is(',') && depth === 1) commas++;
    if (scout.is('(')) depth++;
    if (scout.is(')') && --depth === 0) return commas === 1;
  }
  return false;
}

/** Whether the `count` arguments after the first are seen to be literals that match. This search is bounded too. */
function takesStrings(scout: Lexer, count: number, pattern: RegExp): boolean {
  for (let depth = 0, budget = 64; depth > 0 || !scout.is(','); budget--, scout.next()) {
    if (scout.is('(')) depth++;
    if (budget === 0 || (scout.is(')') && --depth < 0)) return false;
  }
  for (let i = 0; i < count; i++, scout.next()) {
    if (!scout.accept(',') || !scout.is('string') || !pattern.test(nameOf(scout))) return false;
  }
  return scout.is(',') || scout.is(')');
}

/** Whether only the closing parenthesis and an alias remain. */
function endsStatement(scout: Lexer): boolean {
  if (!scout.accept(')')) return false;
  scout.accept('AS');
  if (scout.atName() || scout.is('string')) scout.next();
  return scout.atStatementEnd();
}
