// SET in all its forms.

import { readExpression, readOperand } from './expression.js';
import { type Operand, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import type { ParseState } from './parse-state.js';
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
export function readSet(state: ParseState): void {
  const { lexer } = state;
  // A scope that is given as a word lasts until the next such word.
  let scope: Scope | undefined;
  do {
    if (SCOPE_WORDS.has(lexer.token)) scope = SCOPES.get(state.lowerName());
    readItem(state, scope);
    readExpression(state, atComma);
  } while (lexer.accept(','));
}

function readItem(state: ParseState, scope: Scope | undefined): void {
  const { lexer } = state;
  if (lexer.is('user_variable')) readUserVariable(state);
  else if (lexer.accept('@@')) {
    const variable = readVariableName(state);
    if (!variable.scope && CHARACTERISTICS.has(variable.name)) state.add({ type: 'set_transaction' });
    else readAssignment(state, variable.scope, variable.name);
  } else if (lexer.accept('PASSWORD')) {
    state.add({ type: 'alter_account', user: lexer.accept('FOR') ? accountName(lexer) : undefined });
    changeAccount(state);
  } else if (assigns(lexer)) readAssignment(state, scope, readVariableName(state).name);
  else if (lexer.accept('TRANSACTION')) readTransaction(state, scope);
  else if (lexer.accept('NAMES') || lexer.accept('CHARSET')) readCharset(state);
  else if (lexer.accept('CHARACTER') || lexer.accept('CHAR')) {
    lexer.accept('SET');
    readCharset(state);
  } else if (lexer.accept('DEFAULT')) changeAccount(state);
  else if (lexer.is('ROLE') || lexer.is('AUTHORIZATION')) {
    state.add({ type: lexer.is('ROLE') ? 'set_role' : 'set_thread' });
    skipAccounts(state);
  } else if (lexer.is('RESOURCE')) {
    // FOR gives a resource group to other threads.
    if (!state.skipTo('FOR')) state.add({ type: 'set_thread' });
    state.skipTo(';');
  } else state.traits |= Trait.UNPARSED;
}

function changeAccount(state: ParseState): void {
  state.traits |= Trait.CHANGES_LOGINS;
  skipAccounts(state);
}

/** On MySQL a comma leads to the next account; on MariaDB, to the next assignment. */
function skipAccounts(state: ParseState): void {
  state.skipTo(state.lexer.syntax.server.flavor === 'mysql' ? ';' : ',');
}

function readAssignment(state: ParseState, scope: Scope | undefined, name: string): void {
  const { lexer } = state;
  if (!lexer.accept('=')) lexer.accept(':=');
  if (scope === 'global') {
    state.add({ type: 'set_global' }, Trait.CHANGES_LOGINS);
    return;
  }
  const alone = [',', ';', 'end'].includes(lexer.peek());
  const toDefault = alone && lexer.is('DEFAULT');
  if (name.startsWith('sluice_')) {
    state.add({ type: 'set_sluice', name, value: toDefault ? undefined : readSetting(state, alone) });
    return;
  }
  state.add({ type: 'set_variable', name, toDefault });
  if (SESSION_VALUES.get(name) === 'insert_id') state.traits |= Trait.SETS_INSERT_ID;
  if (name === 'sql_mode') state.sqlMode = alone ? spelledValue(lexer) : null;
  if (name === 'character_set_client') state.charset = alone ? spelledValue(lexer) : null;
}

function readSetting(state: ParseState, alone: boolean): Operand {
  const { lexer } = state;
  if (alone && lexer.atName()) return { type: 'literal', value: Buffer.from(nameOf(lexer), 'latin1') };
  return readOperand(state, atComma);
}

function spelledValue(lexer: Lexer): string | null {
  return lexer.is('string') || lexer.atName() ? lowerNameOf(lexer) : null;
}

function readCharset(state: ParseState): void {
  state.charset = spelledValue(state.lexer);
  for (const name of CHARSET_VARIABLES) state.add({ type: 'set_variable', name, toDefault: false });
}

function readTransaction(state: ParseState, scope: Scope | undefined): void {
  const { lexer } = state;
  const { flavor, number } = lexer.syntax.server;
  const prefix = number >= LONG_NAMES_SINCE[flavor] ? 'transaction' : 'tx';
  if (scope === 'global') state.add({ type: 'set_global' }, Trait.CHANGES_LOGINS);
  if (scope === undefined) state.add({ type: 'set_transaction' });
  for (; !lexer.atStatementEnd(); lexer.next()) {
    const what = lexer.is('ISOLATION') ? 'isolation' : (lexer.is('ONLY') || lexer.is('WRITE')) && 'read_only';
    if (what && scope === 'session') state.add({ type: 'set_variable', name: `${prefix}_${what}`, toDefault: false });
  }
}

/** Steps over MariaDB's `SET STATEMENT … FOR`, if the statement starts so. */
export function skipSetStatement(state: ParseState): boolean {
  const { lexer } = state;
  if (!lexer.is('SET') || lexer.peek() !== 'STATEMENT' || lexer.peek(2) === '=') return false;
  lexer.next();
  readExpression(state, ({ token }) => token === 'FOR');
  lexer.accept('FOR');
  state.traits |= Trait.SET_STATEMENT;
  return true;
}
