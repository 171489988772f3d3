// What a statement has done to its session, from the server's trackers and from the lexer. Each sees things that the
// other misses.

import { bytesLiteral, isNumber, stringLiteral } from '../../backend/literals.js';
import {
  canonicalName,
  DERIVED_VARIABLES,
  isImmovable,
  SIDE_EFFECTS,
  temporaryTableCounter,
} from '../../dialect/session-variables.js';
import { ER_PARSE_ERROR } from '../../protocol/errors.js';
import { hasLockedTables, type Report } from '../../protocol/session-track.js';
import { type Effect, type Operand, type Statement, type TableName, Trait } from '../../sql/facts.js';
import { graverOf, type ServerChange } from '../server-changes.js';
import { type Hold, UNNAMED } from '../state/hold.js';
import { pinUserVariable } from '../state/user-variables.js';
import type { Request } from './request.js';

/** What is left to do once the response has ended. */
export class Changes {
  /** SQL literals by canonical name. An undefined one has to be read back. */
  readonly variables = new Map<string, string | undefined>();
  hasSchema = false;
  touchesLocks = false;
  /** Pooled connections have the defaults and rights that held at their login, and are replaced. */
  serverChange: ServerChange | undefined;
}

function changesOf(request: Request): Changes {
  request.changes ??= new Changes();
  return request.changes;
}

function noteServerChange(request: Request, change: ServerChange): void {
  changesOf(request).serverChange = graverOf(request.changes?.serverChange, change);
}

const SWITCHES: Readonly<Record<string, string>> = { ON: '1', OFF: '0' };
const FLAGGED_KINDS: readonly Statement['kind'][] = ['set', 'use', 'prepare', 'deallocate', 'drop'];
const ENDS_TABLE_LOCKS: readonly Statement['kind'][] = ['begin', 'lock', 'unlock'];
const OPAQUE = Trait.ROUTINE | Trait.UNPARSED;

/** Returns the GTID of a commit, if one was reported. */
export function noteReports(
  request: Request,
  hold: Hold,
  reports: readonly Report[],
  isLast: boolean,
): string | undefined {
  const { connection } = hold;
  let gtid: string | undefined;
  let isFlagged = false;
  let hasCause = false;
  for (const report of reports) {
    const { type, name, value } = report;
    connection.noteReport(report);
    if (type === 'gtids' || name === 'last_gtid') {
      gtid = value || undefined;
    } else if (type === 'variable' && !DERIVED_VARIABLES.has(canonicalName(name))) {
      hasCause = true;
      noteVariable(request, hold, report);
    } else if (type === 'schema') {
      hasCause = true;
      // A routine's result sets report the routine's own schema.
      if (isLast) noteSchema(request, hold, value || undefined);
    } else if (type === 'state_change') {
      isFlagged = true;
    } else if (type === 'transaction_state') {
      // Where the text does not say which locks were taken, they may be write locks.
      if (hasLockedTables(value) && request.statement.traits & OPAQUE) hold.hasWriteLock ||= !hold.has('table_lock');
      if (hasLockedTables(value)) hold.pin('table_lock');
      // MySQL's tracker also forgets the locks after some statements that keep them.
      else if (ENDS_TABLE_LOCKS.includes(request.statement.kind)) hold.unpin('table_lock');
    }
  }
  if (isFlagged) noteFlag(request.statement, hold, hasCause);
  hold.connection.owesReports = false;
  return gtid;
}

function noteSchema(request: Request, { connection }: Hold, schema: string | undefined): void {
  if (schema === connection.schema && request.statement.kind !== 'use') return;
  connection.schema = schema;
  connection.settings = undefined;
  changesOf(request).hasSchema = true;
}

function noteVariable(request: Request, hold: Hold, report: Report): void {
  const { kind, traits, effects } = request.statement;
  const name = canonicalName(report.name);
  const isOpaque = (traits & OPAQUE) !== 0 || hold.connection.owesReports;
  // SET STATEMENT and the SET_VAR hint report values that are undone, and MariaDB reports the undoing much later.
  if (!isOpaque && (kind === 'select' || traits & Trait.SET_STATEMENT)) return;
  const isNamed = effects.some((effect) => effect.type === 'set_variable' && canonicalName(effect.name) === name);
  if (!isOpaque && !isNamed && (isImmovable(name) || hold.connection.own.has(name))) return;
  if (isImmovable(name)) return hold.pin('variable', name);

  // A report is untyped text, in which NULL is empty, and a character set does not tell its collation.
  const { value } = report;
  const isClear =
    isNamed && !isOpaque && /^[\x21-\x7e]+$/.test(value) && !isNumber(value) && !name.startsWith('collation_');
  const isSwitch = name === 'autocommit' || name === 'transaction_read_only';
  changesOf(request).variables.set(name, isClear ? (isSwitch && SWITCHES[value]) || stringLiteral(value) : undefined);
}

/** The bare flag says that something changed, and not what. */
function noteFlag({ kind, traits, effects }: Statement, hold: Hold, hasCause: boolean): void {
  if (!(traits & OPAQUE) && !hold.connection.owesReports) {
    if (FLAGGED_KINDS.includes(kind) || traits & Trait.SET_STATEMENT || kind === 'diagnostics') return;
    if (effects.some(({ type }) => type === 'create_temporary')) return;
    if (kind === 'alter' && hold.has('temporary_table')) return;
    if (kind === 'select' && (hasCause || traits & Trait.USER_VARIABLE)) return;
    // A trigger switched schemas or set a variable, and may have done more.
    if (hasCause) return hold.pin('routine');
  }
  // Under read-only, what is flagged can only be variables, which are saved when the connection is given up.
  hold.pin(hold.connection.role === 'replica' ? 'routine' : 'unknown_state');
}

/** Effects that a statement may have had although it failed. */
const EVEN_ON_ERROR: readonly Effect['type'][] = ['user_variable', 'get_lock', 'release_lock', 'next_value'];

export function noteEffects(request: Request, hold: Hold, hasFailed: boolean): void {
  const { traits, effects } = request.statement;
  if (traits & Trait.ROUTINE) hold.pin('routine');
  if (traits & Trait.ROUTINE) hold.mayHaveTemporaryTable = hold.connection.role === 'primary';
  if (traits & Trait.CREATES_TABLE && request.error?.code !== ER_PARSE_ERROR) {
    const isTemporary = effects.some(({ type }) => type === 'create_temporary');
    if (isTemporary || temporaryTableCounter(hold.connection.version).countsAllTables) hold.connection.tablesCreated++;
  }
  if (traits & Trait.CHANGES_LOGINS && !hasFailed) {
    noteServerChange(request, effects.some(({ type }) => type === 'set_global') ? 'globals' : 'accounts');
  }
  for (const effect of effects) {
    if (!hasFailed || EVEN_ON_ERROR.includes(effect.type)) noteEffect(request, hold, effect);
  }
}

function noteEffect(request: Request, hold: Hold, effect: Effect): unknown {
  switch (effect.type) {
    case 'user_variable':
      return pinUserVariable(hold, effect.name);
    case 'set_variable':
      return noteAssignment(request, hold, canonicalName(effect.name), effect.toDefault);
    case 'set_global':
      return hold.pin('global_variable');
    case 'set_role':
      return hold.pin('role');
    case 'alter_account':
      // Sluice may no longer be able to log in for this client.
      return (effect.user ?? request.profile.user) === request.profile.user && hold.pin('password');
    case 'alter_schema':
      return noteServerChange(request, 'schemas');
    case 'create_temporary':
      return hold.pin('temporary_table', tableKey(request, hold, effect.table));
    case 'drop_table':
      return hold.unpin('temporary_table', tableKey(request, hold, effect.table));
    case 'rename_table':
      if (!hold.unpin('temporary_table', tableKey(request, hold, effect.from))) return undefined;
      return hold.pin('temporary_table', tableKey(request, hold, effect.to));
    case 'get_lock':
      changesOf(request).touchesLocks = true;
      return hold.pin('named_lock', lockName(request, effect.name));
    case 'release_lock':
      changesOf(request).touchesLocks = true;
      return undefined;
    case 'release_all_locks':
      return hold.unpin('named_lock');
    case 'lock':
      if (effect.scope === 'tables') hold.hasWriteLock = (request.statement.traits & Trait.WRITE_LOCK) !== 0;
      return hold.pin(({ tables: 'table_lock', flush: 'flush_lock', backup: 'backup_lock' } as const)[effect.scope]);
    case 'unlock':
      if (effect.scope === 'backup') return hold.unpin('backup_lock');
      return [hold.unpin('table_lock'), hold.unpin('flush_lock')];
    case 'open_handler':
      return hold.pin('handler', effect.name);
    case 'close_handler':
      return hold.unpin('handler', effect.name);
    case 'prepare':
      return hold.pin('sql_prepare', effect.name);
    case 'deallocate':
      return hold.unpin('sql_prepare', effect.name);
    case 'xa_start':
      return hold.pin('xa');
    case 'xa_finish':
      return hold.unpin('xa');
    case 'next_value':
      request.client.sequenceValuesLost = false;
      return hold.pin('sequence');
    case 'flush_status':
      return hold.pin('status_counters');
    default:
      return undefined;
  }
}

function noteAssignment(request: Request, hold: Hold, name: string, toDefault: boolean): unknown {
  if (isImmovable(name)) return toDefault ? hold.unpin('variable', name) : hold.pin('variable', name);
  if (DERIVED_VARIABLES.has(name)) return undefined;
  if (!/^\w+$/.test(name)) return hold.pin('unknown_state');
  const { variables } = changesOf(request);
  // In a batch, a report may be that of an earlier statement.
  if (!variables.has(name) || request.facts.statements.length > 1) variables.set(name, undefined);
  const affected = SIDE_EFFECTS.get(name);
  return affected && variables.set(affected, undefined);
}

function tableKey({ task }: Request, { connection }: Hold, { schema, name }: TableName): string {
  const current = task.type === 'execute' ? task.prepared.schema : connection.schema;
  return `${schema ?? Buffer.from(current ?? '').toString('latin1')}\0${name}`;
}

/** The lock's name as SQL, by which the server can be asked whether it is still held. */
function lockName(request: Request, operand: Operand): string {
  const value = request.valueOf(operand);
  const { charset } = request.syntax;
  const isUnconverted = request.settings?.text('collation_connection').startsWith(charset);
  return value && isUnconverted && /^\w+$/.test(charset) ? bytesLiteral(value, charset) : UNNAMED;
}
