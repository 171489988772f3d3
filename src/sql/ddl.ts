// Statements that define tables, schemas, accounts and stored programs. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { type TableName, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import type { ParseState } from './parse-state.js';
import { readDefinition, type StatementReader } from './programs.js';
import { Walk } from './query.js';
import { readDeallocate } from './session-statements.js';
import { type Token, tokens } from './tokens.js';
import { accountName } from './values.js';

const TABLES = tokens('TABLE', 'TABLES', 'SEQUENCE');
const SCHEMAS = tokens('DATABASE', 'SCHEMA');
const ACCOUNTS = tokens('USER', 'ROLE');
const PROGRAMS = tokens('PROCEDURE', 'FUNCTION', 'TRIGGER', 'EVENT', 'PACKAGE');
const PLAIN_OPTIONS = tokens(
  ...(['OR', 'REPLACE', 'AGGREGATE', 'UNIQUE', 'FULLTEXT', 'SPATIAL', 'ONLINE', 'OFFLINE', 'IGNORE'] as const),
  ...(['SQL', 'SECURITY', 'INVOKER', 'TEMPORARY'] as const),
);
const RENAMED_PARTS = tokens('COLUMN', 'INDEX', 'KEY');

/** Steps over the options that precede the type of object, and returns that type. */
function readObjectType(state: ParseState): { object: Token; temporary: boolean; replaces: boolean } {
  const { lexer } = state;
  let temporary = false;
  let replaces = false;
  for (;;) {
    temporary ||= lexer.is('TEMPORARY');
    replaces ||= lexer.is('REPLACE');
    if (lexer.accept('DEFINER') || lexer.accept('ALGORITHM')) {
      if (lexer.accept('=')) state.lowerName();
      // The rest of `user@host` or of CURRENT_USER().
      if (!lexer.accept('user_variable') && lexer.accept('(')) lexer.accept(')');
    } else if (PLAIN_OPTIONS.has(lexer.token) || (lexer.is('name') && lexer.peek() === 'INDEX')) lexer.next();
    else break;
  }
  const object = lexer.token;
  if (!lexer.atStatementEnd()) lexer.next();
  state.skipIfExists();
  return { object, temporary, replaces };
}

export function readCreate(state: ParseState, readStatement: StatementReader): StatementKind {
  const { object, temporary, replaces } = readObjectType(state);
  if (TABLES.has(object)) {
    const table = state.namedTable();
    state.traits |= Trait.CREATES_TABLE;
    if (table && temporary) state.add({ type: 'create_temporary', table });
    readTableDefinition(state);
  } else readOtherObject(state, object, readStatement);
  if (replaces && SCHEMAS.has(object)) dropSchema(state);
  return 'create';
}

export function readAlter(state: ParseState, readStatement: StatementReader): StatementKind {
  const { object } = readObjectType(state);
  if (object === 'USER') state.add({ type: 'alter_account', user: accountName(state.lexer) });
  if (SCHEMAS.has(object)) state.add({ type: 'alter_schema' });
  if (TABLES.has(object)) readAlterations(state, state.namedTable());
  else if (object === 'PROCEDURE' || object === 'FUNCTION') state.objectName();
  else readOtherObject(state, object, readStatement);
  return 'alter';
}

export function readDrop(state: ParseState): StatementKind {
  const { lexer } = state;
  if (lexer.is('PREPARE')) return readDeallocate(state);
  const { object } = readObjectType(state);
  if (TABLES.has(object) || object === 'VIEW') {
    do {
      const table = state.namedTable();
      if (table && object !== 'VIEW') state.add({ type: 'drop_table', table });
    } while (lexer.accept(','));
  } else if (PROGRAMS.has(object)) state.objectName();
  else readSimpleObject(state, object);
  if (SCHEMAS.has(object)) dropSchema(state);
  return 'drop';
}

function dropSchema(state: ParseState): void {
  state.note('dropsSchema');
  state.add({ type: 'alter_schema' });
}

function readOtherObject(state: ParseState, object: Token, readStatement: StatementReader): void {
  if (PROGRAMS.has(object)) readDefinition(state, object, readStatement);
  else if (object === 'VIEW') readView(state);
  else readSimpleObject(state, object);
  if (object === 'TRIGGER' || object === 'VIEW') state.traits |= Trait.LINKS_TABLES;
}

function readSimpleObject(state: ParseState, object: Token): void {
  const { lexer } = state;
  if (ACCOUNTS.has(object)) state.traits |= Trait.CHANGES_LOGINS;
  else if (SCHEMAS.has(object) && state.schemaName() === undefined) state.outline?.schemas.push(undefined);
  else if (object === 'INDEX' && state.skipTo('ON') && lexer.accept('ON')) state.table();
}

/** A view's tables matter to rules, but nothing in it runs now. */
function readView(state: ParseState): void {
  state.table();
  const { traits } = state;
  const effects = state.effects?.slice();
  if (state.skipTo('AS')) new Walk(state, 'query').run();
  state.traits = traits | (state.traits & Trait.UNPARSED);
  state.effects = effects;
}

/** Columns, keys and options cannot call stored functions, so only other tables and a closing query matter. */
function readTableDefinition(state: ParseState): void {
  const { lexer } = state;
  lexer.accept('(');
  if (lexer.accept('LIKE')) state.table();
  while (!lexer.atStatementEnd() && !startsQuery(lexer)) stepOverDefinition(state);
  new Walk(state, 'query').run();
}

function startsQuery(lexer: Lexer): boolean {
  if (lexer.is('WITH')) return lexer.peek() === 'RECURSIVE' || ['AS', '('].includes(lexer.peek(2));
  if (lexer.is('VALUES')) return ['ROW', '('].includes(lexer.peek());
  return lexer.is('SELECT') || lexer.is('TABLE');
}

function stepOverDefinition(state: ParseState): void {
  const { lexer } = state;
  if (lexer.is('REFERENCES') || lexer.is('UNION')) state.traits |= Trait.LINKS_TABLES;
  if (lexer.accept('REFERENCES')) state.table();
  else if (lexer.accept('UNION')) {
    // The tables under a MERGE table.
    lexer.accept('=');
    if (lexer.accept('(')) {
      do state.table();
      while (lexer.accept(','));
    }
  } else lexer.next();
}

function readAlterations(state: ParseState, from: TableName | undefined): void {
  const { lexer } = state;
  while (!lexer.atStatementEnd()) {
    if (lexer.accept('TABLE')) state.table();
    else if (!lexer.accept('RENAME')) stepOverDefinition(state);
    else if (!RENAMED_PARTS.has(lexer.token)) {
      if (!lexer.accept('TO') && !lexer.accept('AS')) lexer.accept('=');
      const to = state.namedTable();
      if (from && to) state.add({ type: 'rename_table', from, to }, Trait.LINKS_TABLES);
    }
  }
}

export function readRename(state: ParseState): StatementKind {
  const { lexer } = state;
  const { object } = readObjectType(state);
  if (ACCOUNTS.has(object)) state.traits |= Trait.CHANGES_LOGINS;
  if (!TABLES.has(object)) return 'rename';
  do {
    const from = state.namedTable();
    const to = state.skipTo('TO') && lexer.accept('TO') ? state.namedTable() : undefined;
    if (from && to) state.add({ type: 'rename_table', from, to }, Trait.LINKS_TABLES);
  } while (lexer.accept(','));
  return 'rename';
}

export function readTruncate(state: ParseState): StatementKind {
  state.lexer.accept('TABLE');
  state.table();
  return 'truncate';
}
