// Statements that define tables, schemas, accounts and stored programs. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { type TableName, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import { readDefinition, type StatementReader } from './programs.js';
import { Walk } from './query.js';
import type { Reading } from './reading.js';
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
function readObjectType(reading: Reading): { object: Token; temporary: boolean; replaces: boolean } {
  const { lexer } = reading;
  let temporary = false;
  let replaces = false;
  for (;;) {
    temporary ||= lexer.is('TEMPORARY');
    replaces ||= lexer.is('REPLACE');
    if (lexer.accept('DEFINER') || lexer.accept('ALGORITHM')) {
      if (lexer.accept('=')) reading.lowerName();
      // The rest of `user@host` or of CURRENT_USER().
      if (!lexer.accept('user_variable') && lexer.accept('(')) lexer.accept(')');
    } else if (PLAIN_OPTIONS.has(lexer.token) || (lexer.is('name') && lexer.peek() === 'INDEX')) lexer.next();
    else break;
  }
  const object = lexer.token;
  if (!lexer.atStatementEnd()) lexer.next();
  reading.skipIfExists();
  return { object, temporary, replaces };
}

export function readCreate(reading: Reading, readStatement: StatementReader): StatementKind {
  const { object, temporary, replaces } = readObjectType(reading);
  if (TABLES.has(object)) {
    const table = reading.namedTable();
    reading.traits |= Trait.CREATES_TABLE;
    if (table && temporary) reading.add({ type: 'create_temporary', table });
    readTableDefinition(reading);
  } else readOtherObject(reading, object, readStatement);
  if (replaces && SCHEMAS.has(object)) dropSchema(reading);
  return 'create';
}

export function readAlter(reading: Reading, readStatement: StatementReader): StatementKind {
  const { object } = readObjectType(reading);
  if (object === 'USER') reading.add({ type: 'alter_account', user: accountName(reading.lexer) });
  if (SCHEMAS.has(object)) reading.add({ type: 'alter_schema' });
  if (TABLES.has(object)) readAlterations(reading, reading.namedTable());
  else if (object === 'PROCEDURE' || object === 'FUNCTION') reading.objectName();
  else readOtherObject(reading, object, readStatement);
  return 'alter';
}

export function readDrop(reading: Reading): StatementKind {
  const { lexer } = reading;
  if (lexer.is('PREPARE')) return readDeallocate(reading);
  const { object } = readObjectType(reading);
  if (TABLES.has(object) || object === 'VIEW') {
    do {
      const table = reading.namedTable();
      if (table && object !== 'VIEW') reading.add({ type: 'drop_table', table });
    } while (lexer.accept(','));
  } else if (PROGRAMS.has(object)) reading.objectName();
  else readSimpleObject(reading, object);
  if (SCHEMAS.has(object)) dropSchema(reading);
  return 'drop';
}

function dropSchema(reading: Reading): void {
  reading.note('dropsSchema');
  reading.add({ type: 'alter_schema' });
}

function readOtherObject(reading: Reading, object: Token, readStatement: StatementReader): void {
  if (PROGRAMS.has(object)) readDefinition(reading, object, readStatement);
  else if (object === 'VIEW') readView(reading);
  else readSimpleObject(reading, object);
}

function readSimpleObject(reading: Reading, object: Token): void {
  const { lexer } = reading;
  if (ACCOUNTS.has(object)) reading.traits |= Trait.CHANGES_LOGINS;
  else if (SCHEMAS.has(object) && reading.schemaName() === undefined) reading.outline?.schemas.push(undefined);
  else if (object === 'INDEX' && reading.skipTo('ON') && lexer.accept('ON')) reading.table();
}

/** A view's tables matter to rules, but nothing in it runs now. */
function readView(reading: Reading): void {
  reading.table();
  const { traits } = reading;
  const effects = reading.effects?.slice();
  if (reading.skipTo('AS')) new Walk(reading, 'query').run();
  reading.traits = traits | (reading.traits & Trait.UNPARSED);
  reading.effects = effects;
}

/** Columns, keys and options cannot call stored functions, so only other tables and a closing query matter. */
function readTableDefinition(reading: Reading): void {
  const { lexer } = reading;
  lexer.accept('(');
  if (lexer.accept('LIKE')) reading.table();
  while (!lexer.atStatementEnd() && !startsQuery(lexer)) stepOverDefinition(reading);
  new Walk(reading, 'query').run();
}

function startsQuery(lexer: Lexer): boolean {
  if (lexer.is('WITH')) return lexer.peek() === 'RECURSIVE' || ['AS', '('].includes(lexer.peek(2));
  if (lexer.is('VALUES')) return ['ROW', '('].includes(lexer.peek());
  return lexer.is('SELECT') || lexer.is('TABLE');
}

function stepOverDefinition(reading: Reading): void {
  const { lexer } = reading;
  if (lexer.accept('REFERENCES')) reading.table();
  else if (lexer.accept('UNION')) {
    // The tables under a MERGE table.
    lexer.accept('=');
    if (lexer.accept('(')) {
      do reading.table();
      while (lexer.accept(','));
    }
  } else lexer.next();
}

function readAlterations(reading: Reading, from: TableName | undefined): void {
  const { lexer } = reading;
  while (!lexer.atStatementEnd()) {
    if (lexer.accept('TABLE')) reading.table();
    else if (!lexer.accept('RENAME')) stepOverDefinition(reading);
    else if (!RENAMED_PARTS.has(lexer.token)) {
      if (!lexer.accept('TO') && !lexer.accept('AS')) lexer.accept('=');
      const to = reading.namedTable();
      if (from && to) reading.add({ type: 'rename_table', from, to });
    }
  }
}

export function readRename(reading: Reading): StatementKind {
  const { lexer } = reading;
  const { object } = readObjectType(reading);
  if (ACCOUNTS.has(object)) reading.traits |= Trait.CHANGES_LOGINS;
  if (!TABLES.has(object)) return 'rename';
  do {
    const from = reading.namedTable();
    const to = reading.skipTo('TO') && lexer.accept('TO') ? reading.namedTable() : undefined;
    if (from && to) reading.add({ type: 'rename_table', from, to });
  } while (lexer.accept(','));
  return 'rename';
}

export function readTruncate(reading: Reading): StatementKind {
  reading.lexer.accept('TABLE');
  reading.table();
  return 'truncate';
}
