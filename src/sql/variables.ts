// References to `@user` and `@@system` variables.

import { type SessionValue, Trait } from './facts.js';
import type { ParseState } from './parse-state.js';

export type Scope = 'session' | 'global';

export const SCOPES: ReadonlyMap<string, Scope> = new Map([
  ['session', 'session'],
  ['local', 'session'],
  ['global', 'global'],
  ['persist', 'global'],
  ['persist_only', 'global'],
]);

/** Asked in order to learn which server answers, so any server may. */
export const SERVER_NAMES = new Set(['server_id', 'server_uuid', 'hostname', 'port']);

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
export function readVariableName(state: ParseState): SystemVariable {
  const parts = [state.lowerName()];
  while (parts.length < 3 && state.lexer.accept('.')) parts.push(state.lowerName());
  const scope = parts.length > 1 ? SCOPES.get(parts[0] as string) : undefined;
  return { scope, name: parts.slice(scope ? 1 : 0).join('.') };
}

export function readSystemVariable(state: ParseState): void {
  const { lexer } = state;
  const { start } = lexer;
  lexer.next();
  const { scope, name } = readVariableName(state);
  if (SERVER_NAMES.has(name)) return;
  const value = SESSION_VALUES.get(name);
  if (scope === 'global') state.traits |= Trait.SYSTEM_VARIABLE;
  else if (value) state.add({ type: 'session_value', value, start, end: lexer.previousEnd }, Trait.SESSION_VALUE);
  else state.add({ type: 'read_variable', name }, Trait.SYSTEM_VARIABLE);
  if (scope !== 'global' && name === 'session_track_gtids')
    state.add({ type: 'session_value', value: 'gtid_tracker', start, end: lexer.previousEnd }, Trait.SESSION_VALUE);
}

export function readUserVariable(state: ParseState): void {
  state.add({ type: 'user_variable', name: state.lowerName() }, Trait.USER_VARIABLE);
}
