// SET in all its forms.

import { readExpression, readOperand } from './expression.js';
import { type Operand, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import type { Reading } from './reading.js';
import { tokens } from './tokens.js';
import { accountName, lowerNameOf, nameOf } from './values.js';
import { readUserVariable, readVariableName, SCOPES, type Scope, SESSION_VALUES } from './variables.js';

const SCOPE_WORDS = tokens('SESSION', 'LOCAL', 'GLOBAL', 'PERSIST', 'PERSIST_ONLY');
const CHARSET_VARIABLES = [
  'character_set_client',
  'character_set_connection',
  'character_set_results',
  'collation_connection',
];
/** As `@@name`, with no scope, these apply to the next transaction alone. */
const CHARACTERISTICS = new Set(['transaction_isolation', 'transaction_read_only', 'tx_isolation', 'tx_read_only']);
/** The first versions that spell them `transaction_…`. */
const LONG_NAMES_SINCE = { mysql: 50720, mariadb: 110101 };

const atComma = (lexer: Lexer): boolean => lexer.is(',');
const assigns = (lexer: Lexer): boolean => ['=', ':=', '.'].includes(lexer.peek());

/** The lexer is past SET. */
export function readSet(reading: Reading): void {
  const { lexer } = reading;
  // A scope that is given as a word lasts until the next such word.
  let scope: Scope | undefined;
  do {
    if (SCOPE_WORDS.has(lexer.token)) scope = SCOPES.get(reading.lowerName());
    readItem(reading, scope);
    readExpression(reading, atComma);
  } while (lexer.accept(','));
}

function readItem(reading: Reading, scope: Scope | undefined): void {
  const { lexer } = reading;
  if (lexer.is('user_variable')) readUserVariable(reading);
  else if (lexer.accept('@@')) {
    const variable = readVariableName(reading);
    if (!variable.scope && CHARACTERISTICS.has(variable.name)) reading.add({ type: 'set_transaction' });
    else readAssignment(reading, variable.scope, variable.name);
  } else if (lexer.accept('PASSWORD')) {
    reading.add({ type: 'alter_account', user: lexer.accept('FOR') ? accountName(lexer) : undefined });
    changeAccount(reading);
  } else if (assigns(lexer)) readAssignment(reading, scope, readVariableName(reading).name);
  else if (lexer.accept('TRANSACTION')) readTransaction(reading, scope);
  else if (lexer.accept('NAMES') || lexer.accept('CHARSET')) readCharset(reading);
  else if (lexer.accept('CHARACTER') || lexer.accept('CHAR')) {
    lexer.accept('SET');
    readCharset(reading);
  } else if (lexer.accept('DEFAULT')) changeAccount(reading);
  else if (lexer.is('ROLE') || lexer.is('AUTHORIZATION')) {
    reading.add({ type: 'set_role' });
    skipAccounts(reading);
  } else if (lexer.is('RESOURCE')) {
    // Like a role, a resource group stays with the server's thread. FOR gives it to other threads.
    if (!reading.skipTo('FOR')) reading.add({ type: 'set_role' });
    reading.skipTo(';');
  } else reading.traits |= Trait.UNPARSED;
}

function changeAccount(reading: Reading): void {
  reading.traits |= Trait.CHANGES_LOGINS;
  skipAccounts(reading);
}

/** On MySQL a comma leads to the next account; on MariaDB, to the next assignment. */
function skipAccounts(reading: Reading): void {
  reading.skipTo(reading.lexer.syntax.server.flavor === 'mysql' ? ';' : ',');
}

function readAssignment(reading: Reading, scope: Scope | undefined, name: string): void {
  const { lexer } = reading;
  if (!lexer.accept('=')) lexer.accept(':=');
  if (scope === 'global') {
    reading.add({ type: 'set_global' }, Trait.CHANGES_LOGINS);
    return;
  }
  const alone = [',', ';', 'end'].includes(lexer.peek());
  const toDefault = alone && lexer.is('DEFAULT');
  if (name.startsWith('sluice_')) {
    reading.add({ type: 'set_sluice', name, value: toDefault ? undefined : readSetting(reading, alone) });
    return;
  }
  reading.add({ type: 'set_variable', name, toDefault });
  if (SESSION_VALUES.get(name) === 'insert_id') reading.traits |= Trait.SETS_INSERT_ID;
  if (name === 'sql_mode') reading.sqlMode = alone ? spelledValue(lexer) : null;
  if (name === 'character_set_client') reading.charset = alone ? spelledValue(lexer) : null;
}

function readSetting(reading: Reading, alone: boolean): Operand {
  const { lexer } = reading;
  if (alone && lexer.atName()) return { type: 'literal', value: Buffer.from(nameOf(lexer), 'latin1') };
  return readOperand(reading, atComma);
}

function spelledValue(lexer: Lexer): string | null {
  return lexer.is('string') || lexer.atName() ? lowerNameOf(lexer) : null;
}

function readCharset(reading: Reading): void {
  reading.charset = spelledValue(reading.lexer);
  for (const name of CHARSET_VARIABLES) reading.add({ type: 'set_variable', name, toDefault: false });
}

function readTransaction(reading: Reading, scope: Scope | undefined): void {
  const { lexer } = reading;
  const { flavor, number } = lexer.syntax.server;
  const prefix = number >= LONG_NAMES_SINCE[flavor] ? 'transaction' : 'tx';
  if (scope === 'global') reading.add({ type: 'set_global' }, Trait.CHANGES_LOGINS);
  if (scope === undefined) reading.add({ type: 'set_transaction' });
  for (; !lexer.atStatementEnd(); lexer.next()) {
    const what = lexer.is('ISOLATION') ? 'isolation' : (lexer.is('ONLY') || lexer.is('WRITE')) && 'read_only';
    if (what && scope === 'session') reading.add({ type: 'set_variable', name: `${prefix}_${what}`, toDefault: false });
  }
}

/** Steps over MariaDB's `SET STATEMENT … FOR`, if the statement starts so. */
export function skipSetStatement(reading: Reading): boolean {
  const { lexer } = reading;
  if (!lexer.is('SET') || lexer.peek() !== 'STATEMENT' || lexer.peek(2) === '=') return false;
  lexer.next();
  readExpression(reading, ({ token }) => token === 'FOR');
  lexer.accept('FOR');
  reading.traits |= Trait.SET_STATEMENT;
  return true;
}
