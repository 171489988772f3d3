// Shows a client its own id and its own link where a server would show those of the pooled connection.

import type { ServerConnection } from '../pool/connection.js';
import { stringLiteral } from '../pool/literals.js';
import { columnNameOf } from '../protocol/column.js';
import type { LockHolder } from '../source/peers.js';
import type { Effect, Statement } from '../sql/facts.js';
import type { Attempt } from './attempt.js';
import type { Replacement } from './rewritten-sql.js';

type TableEffect = Effect & { type: 'connection_table' };
type TableKind = 'processlist' | 'session_status' | 'thread_ids';
/** A column's name, and SQL for its value. */
type Column = readonly [name: string, value: string];

/** Each takes a pass over the whole text. */
const MAX_DERIVED_TABLES = 16;
/** The columns of the process list, which differ between servers. */
const processListColumns = new WeakMap<ServerConnection, Map<string, string[]>>();

function kindOf({ table }: TableEffect, { session }: Attempt): TableKind | undefined {
  const [schema, name] = [(table.schema ?? session.facts.schema ?? '').toLowerCase(), table.name.toLowerCase()];
  if (!/^(information_schema|performance_schema|sys|mysql)$/.test(schema)) return undefined;
  return schema.endsWith('_schema') && (name === 'processlist' || name === 'session_status') ? name : 'thread_ids';
}

/** Whether the statement sees the client's id. Tables such as `performance_schema.threads` know only the server's. */
export function seesClientId({ effects }: Statement, attempt: Attempt): boolean {
  const { session, lease, command } = attempt;
  const showsThreadIds = (effect: Effect): boolean =>
    effect.type === 'connection_table' && kindOf(effect, attempt) === 'thread_ids';
  const inThreadSchema = command.hints.inSystemSchema && /^(performance_schema|sys)$/i.test(session.facts.schema ?? '');
  return !lease.showsThreadId && !inThreadSchema && !effects.some(showsThreadIds);
}

export async function identityReplacements(attempt: Attempt): Promise<Replacement[]> {
  const { session, lease, command } = attempt;
  const replacements: Replacement[] = [];
  let holders: LockHolder[] | undefined;
  let tablesLeft = MAX_DERIVED_TABLES;
  for (const statement of command.facts.statements) {
    const mapsIds = seesClientId(statement, attempt);
    for (const effect of statement.effects) {
      if (effect.type === 'lock_owner' && mapsIds) {
        holders ??= await session.client.lockHolders(lease.sourceSession.source.name);
        replacements.push(...lockOwner(effect, attempt, holders));
      }
      if (effect.type !== 'connection_table' || tablesLeft-- <= 0) continue;
      const kind = kindOf(effect, attempt);
      if (kind === 'session_status') replacements.push(...derivedTable(effect, command.sql, statusColumns(attempt)));
      if (kind === 'processlist' && mapsIds)
        replacements.push(...derivedTable(effect, command.sql, await processColumns(effect, attempt)));
    }
  }
  return replacements;
}

/** Maps the result as text, since a CASE would have to repeat the call, and with it any `?`. */
function lockOwner(
  { start, name, argument }: Effect & { type: 'lock_owner' },
  { session, connection, command }: Attempt,
  holders: readonly LockHolder[],
): Replacement[] {
  const wanted = command.valueFor(name)?.toString('latin1').toLowerCase();
  const mayHold = ({ names }: LockHolder): boolean =>
    !names || !wanted || /[^\x20-\x7e]/.test(wanted) || names.includes(wanted);
  const ids = new Map(holders.filter(mayHold).map(({ threadId, clientId }) => [threadId, clientId]));
  ids.set(connection.threadId, session.client.id);
  const before = `CAST(TRIM(',' FROM ${'REPLACE('.repeat(ids.size)}CONCAT(',',`;
  const after = `),',')${[...ids].map(([thread, client]) => `,',${thread},','${client}')`).join('')}) AS UNSIGNED`;
  return [
    { start, end: start, text: before },
    { start: argument.end, end: argument.end, text: after },
  ];
}

async function processColumns({ table }: TableEffect, { session, connection }: Attempt): Promise<Column[]> {
  const name = `${table.schema ?? session.facts.schema}.${table.name}`.toLowerCase();
  const known = processListColumns.get(connection) ?? new Map<string, string[]>();
  processListColumns.set(connection, known);
  if (!known.has(name)) {
    // If the server refuses, it will refuse the client's own statement in the same way.
    const reply = await connection.query(`SELECT * FROM ${name} LIMIT 0`).catch(() => undefined);
    known.set(name, reply?.columns.map(columnNameOf) ?? []);
  }
  const type = connection.version.flavor === 'mysql' ? 'UNSIGNED' : 'SIGNED';
  const own = `CAST(IF(ID = ${connection.threadId}, ${session.client.id}, ID) AS ${type})`;
  return (known.get(name) ?? []).map((column) => [column, column === 'ID' ? own : column]);
}

function statusColumns({ session }: Attempt): Column[] {
  const cases = [...session.client.linkStatus].map(
    ([name, value]) => `WHEN '${name}' THEN CONVERT(${stringLiteral(value)} USING ascii)`,
  );
  return [
    ['VARIABLE_NAME', 'VARIABLE_NAME'],
    ['VARIABLE_VALUE', `CASE VARIABLE_NAME ${cases.join(' ')} ELSE VARIABLE_VALUE END`],
  ];
}

function derivedTable({ table, hasAlias, start, end }: TableEffect, sql: Buffer, columns: Column[]): Replacement[] {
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
