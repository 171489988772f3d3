// References to `@user` and `@@system` variables.

import { type SessionValue, Trait } from './facts.js';
import type { Reading } from './reading.js';

export type Scope = 'session' | 'global';

export const SCOPES: ReadonlyMap<string, Scope> = new Map([
  ['session', 'session'],
  ['local', 'session'],
  ['global', 'global'],
  ['persist', 'global'],
  ['persist_only', 'global'],
]);

/** Asked in order to learn which server answers, so any server may. */
const SERVER_NAMES = new Set(['server_id', 'server_uuid', 'hostname', 'port']);

export const SESSION_VALUES: ReadonlyMap<string, SessionValue> = new Map([
  ['last_insert_id', 'insert_id'],
  ['identity', 'insert_id'],
  ['pseudo_thread_id', 'connection_id'],
  ['warning_count', 'warning_count'],
  ['error_count', 'error_count'],
]);

export interface SystemVariable {
  readonly scope: Scope | undefined;
  readonly name: string;
}

/** Reads `[scope.][component.]name`, after any `@@`. */
export function readVariableName(reading: Reading): SystemVariable {
  const parts = [reading.lowerName()];
  while (parts.length < 3 && reading.lexer.accept('.')) parts.push(reading.lowerName());
  const scope = parts.length > 1 ? SCOPES.get(parts[0] as string) : undefined;
  return { scope, name: parts.slice(scope ? 1 : 0).join('.') };
}

export function readSystemVariable(reading: Reading): void {
  const { lexer } = reading;
  const { start } = lexer;
  lexer.next();
  const { scope, name } = readVariableName(reading);
  if (SERVER_NAMES.has(name)) return;
  const value = SESSION_VALUES.get(name);
  if (scope === 'global') reading.traits |= Trait.SYSTEM_VARIABLE;
  else if (value) reading.add({ type: 'session_value', value, start, end: lexer.previousEnd }, Trait.SESSION_VALUE);
  else reading.add({ type: 'read_variable', name }, Trait.SYSTEM_VARIABLE);
}

export function readUserVariable(reading: Reading): void {
  reading.add({ type: 'user_variable', name: reading.lowerName() }, Trait.USER_VARIABLE);
}
