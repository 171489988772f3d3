// Shows a client its own id and its own link where a server would show those of the pooled connection.

import type { ServerConnection } from '../../backend/connection.js';
import { stringLiteral, textOfLiteral } from '../../backend/literals.js';
import { columnNameOf } from '../../protocol/column.js';
import { PayloadReader, PayloadWriter } from '../../protocol/payload.js';
import { binaryRowHeaderLength } from '../../protocol/statement-packets.js';
import type { Effect, Statement } from '../../sql/facts.js';
import type { Services } from '../services.js';
import { type Hold, UNNAMED } from '../state/hold.js';
import type { Pending, Request } from './request.js';
import type { Replacement } from './rewrite.js';

/** A client that may hold named locks. Plain data, since it may be another worker's. */
export interface LockHolder {
  readonly threadId: number;
  readonly clientId: number;
  /** In lower case. Undefined if they are not all known. */
  readonly names: readonly string[] | undefined;
}

type TableEffect = Effect & { type: 'connection_table' };
type TableKind = 'processlist' | 'session_status' | 'thread_ids';

/** The columns of the process list, which differ between servers. */
const processListColumns = new WeakMap<ServerConnection, Map<string, string[]>>();

export function namedLockHolders({ clients }: Services, source: string): LockHolder[] {
  return [...clients.all()].flatMap(({ id, state, request }) =>
    [...new Set([...(state?.holdings.holds ?? []), ...(request?.hold ? [request.hold] : [])])].flatMap((hold) => {
      if (hold.binding.source.name !== source || hold.connection.role !== 'primary' || usesThreadId(hold)) return [];
      const isOpen = hold.has('routine') || (hold === request?.hold && request.isSent);
      if (!isOpen && !hold.has('named_lock')) return [];
      const literals = hold.namesOf('named_lock');
      const names =
        isOpen || literals.includes(UNNAMED) ? undefined : literals.map((name) => textOfLiteral(name).toLowerCase());
      return { threadId: hold.connection.threadId, clientId: id, names };
    }),
  );
}

/** Such a client's SQL and its routines see one id, the server's. */
function usesThreadId(hold: Hold): boolean {
  return hold.has('unshared') || hold.namesOf('variable').includes('pseudo_thread_id');
}

function kindOf({ table }: TableEffect, { client }: Request): TableKind | undefined {
  const [schema, name] = [(table.schema ?? client.facts.schema ?? '').toLowerCase(), table.name.toLowerCase()];
  if (!/^(information_schema|performance_schema|sys|mysql)$/.test(schema)) return undefined;
  return schema.endsWith('_schema') && (name === 'processlist' || name === 'session_status') ? name : 'thread_ids';
}

/** Whether the statement sees the client's id. Tables such as `performance_schema.threads` know only the server's. */
export function seesClientId({ effects }: Statement, request: Request, hold: Hold): boolean {
  const showsThreadIds = (effect: Effect): boolean =>
    effect.type === 'connection_table' && kindOf(effect, request) === 'thread_ids';
  const inThreadSchema =
    request.steering.inSystemSchema && /^(performance_schema|sys)$/i.test(request.client.facts.schema ?? '');
  return !usesThreadId(hold) && !inThreadSchema && !effects.some(showsThreadIds);
}

/** Fetches what `identityReplacements` needs. */
export function learnIdentities(request: Request, { connection, binding }: Hold): Pending {
  const { services } = request.session;
  for (const effect of request.facts.statements.flatMap(({ effects }) => effects)) {
    if (effect.type === 'lock_owner' && !request.lockHolders) {
      return Promise.resolve(services.peers?.namedLockHoldersElsewhere(binding.source.name)).then((others = []) => {
        request.lockHolders = [...namedLockHolders(services, binding.source.name), ...others];
      });
    }
    if (effect.type !== 'connection_table' || kindOf(effect, request) !== 'processlist') continue;
    const table = nameOf(effect, request);
    const known = processListColumns.get(connection) ?? new Map<string, string[]>();
    if (known.has(table)) continue;
    processListColumns.set(connection, known);
    // If the server refuses, it will refuse the client's own statement in the same way.
    const asking = connection.query(`SELECT * FROM ${table} LIMIT 0`).catch(() => undefined);
    return asking.then((reply) => known.set(table, reply?.columns.map(columnNameOf) ?? []));
  }
  return undefined;
}

function nameOf({ table }: TableEffect, { client }: Request): string {
  return `${table.schema ?? client.facts.schema}.${table.name}`.toLowerCase();
}

export function identityReplacements(request: Request, hold: Hold): Replacement[] {
  return request.facts.statements.flatMap((statement) =>
    statement.effects.flatMap((effect) => {
      if (effect.type !== 'connection_table' && effect.type !== 'lock_owner') return [];
      const mapsIds = seesClientId(statement, request, hold);
      if (effect.type === 'lock_owner') return mapsIds ? lockOwner(effect, request, hold) : [];
      const kind = kindOf(effect, request);
      if (kind === 'session_status') return derivedTable(effect, request, statusColumns(request));
      return kind === 'processlist' && mapsIds
        ? derivedTable(effect, request, processColumns(effect, request, hold))
        : [];
    }),
  );
}

/** Maps the result as text, since a CASE would have to repeat the call, and with it any `?`. */
function lockOwner(
  { start, name, argument }: Effect & { type: 'lock_owner' },
  request: Request,
  hold: Hold,
): Replacement[] {
  const wanted = request.valueOf(name)?.toString('latin1').toLowerCase();
  const mayHold = ({ names }: LockHolder): boolean =>
    !names || !wanted || /[^\x20-\x7e]/.test(wanted) || names.includes(wanted);
  const ids = new Map(
    (request.lockHolders ?? []).filter(mayHold).map(({ threadId, clientId }) => [threadId, clientId]),
  );
  ids.set(hold.connection.threadId, request.session.id);
  const before = `CAST(TRIM(',' FROM ${'REPLACE('.repeat(ids.size)}CONCAT(',',`;
  const after = `),',')${[...ids].map(([thread, client]) => `,',${thread},','${client}')`).join('')}) AS UNSIGNED`;
  return [
    { start, end: start, text: before },
    { start: argument.end, end: argument.end, text: after },
  ];
}

/** A column's name, and SQL for its value. */
type Column = readonly [name: string, value: string];

function processColumns(effect: TableEffect, request: Request, { connection }: Hold): Column[] {
  const type = connection.version.flavor === 'mysql' ? 'UNSIGNED' : 'SIGNED';
  const own = `CAST(IF(ID = ${connection.threadId}, ${request.session.id}, ID) AS ${type})`;
  const names = processListColumns.get(connection)?.get(nameOf(effect, request)) ?? [];
  return names.map((name) => [name, name === 'ID' ? own : name]);
}

function statusColumns({ session }: Request): Column[] {
  const cases = [...session.link.status].map(
    ([name, value]) => `WHEN '${name}' THEN CONVERT(${stringLiteral(value)} USING ascii)`,
  );
  return [
    ['VARIABLE_NAME', 'VARIABLE_NAME'],
    ['VARIABLE_VALUE', `CASE VARIABLE_NAME ${cases.join(' ')} ELSE VARIABLE_VALUE END`],
  ];
}

function derivedTable(
  { table, hasAlias, start, end }: TableEffect,
  { sql }: Request,
  columns: Column[],
): Replacement[] {
  const original = sql.toString('latin1', start, end);
  // A derived table has no schema by which to name its columns.
  if (columns.length === 0 || (table.schema && sql.includes(`${original}.`, 0, 'latin1'))) return [];
  // MySQL names a result's column as the derived table spells it, so that has to be as the client does.
  const words = sql.toString('latin1', 0, start).match(/\w+/g) ?? [];
  const list = columns.map(
    ([name, value]) => `${value} AS ${words.find((word) => word.toUpperCase() === name) ?? name}`,
  );
  return [{ start, end, text: `(SELECT ${list.join(', ')} FROM ${original})${hasAlias ? '' : ` AS ${table.name}`}` }];
}

/** A row of SHOW STATUS, with the value of the client's own link if it is about one. */
export function ownStatusRow(payload: Buffer, { session, task }: Request): Buffer {
  const reader = new PayloadReader(payload, task.type === 'execute' ? binaryRowHeaderLength(2) : 0);
  const value = session.link.status.get(reader.cell()?.toString() ?? '');
  if (value === undefined) return payload;
  return new PayloadWriter().bytes(payload.subarray(0, reader.position)).lengthEncodedBytes(value).finish();
}
