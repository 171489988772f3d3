// Moves a client's user variables from one connection to another by value, with their types and collations.

import { listUserVariablesSql } from '../dialect/session-variables.js';
import type { ServerConnection } from '../pool/connection.js';
import { bytesLiteral } from '../pool/literals.js';
import { allInTurn, type Reply, textOf } from '../pool/reply.js';
import { columnTypeOf } from '../protocol/column.js';
import {
  MYSQL_TYPE_DOUBLE,
  MYSQL_TYPE_LONG,
  MYSQL_TYPE_LONGLONG,
  MYSQL_TYPE_NEWDECIMAL,
  UNSIGNED_FLAG,
} from '../protocol/constants.js';
import { type Lease, UNNAMED } from './lease.js';

/** More than this stays on its connection. As SQL it is twice the size, and must fit a packet. */
const MAX_BYTES = 1024 * 1024;
/** Other names may not survive a change of character set. */
export const PLAIN_NAME = /^[\x20-\x5f\x61-\x7e]+$/;

export const quoted = (name: string): string => `@\`${name}\``;

export function pinUserVariable(lease: Lease, name: string): void {
  if (PLAIN_NAME.test(name)) lease.pin('user_variable', name);
  else lease.pin('unsaved_user_variable');
}

export class UserVariables {
  /** SQL literals by name, of variables that are on no connection. */
  private saved: Map<string, string> | undefined;

  get areSaved(): boolean {
    return this.saved !== undefined;
  }

  clear(): void {
    this.saved = undefined;
  }

  /**
   * Reads the variables of a connection, and `others` that a routine may have set there. Returns their names, or
   * undefined if they cannot be saved, and then pins them where they are.
   */
  async save(lease: Lease, others: readonly string[] = []): Promise<string[] | undefined> {
    const { connection } = lease;
    const hidden = lease.has('routine') ? [...others, ...(await listedNames(connection))] : [];
    const names = [...new Set([...lease.namesOf('user_variable'), ...hidden])];
    if (names.length === 0) return names;

    const isSavable = !names.includes(UNNAMED) && names.every((name) => PLAIN_NAME.test(name));
    const lengths = names.map((name) => `LENGTH(${quoted(name)})`);
    const [sizes = []] = isSavable ? (await connection.query(`SELECT ${lengths.join(', ')} LIMIT 1`)).rows : [];
    if (!isSavable || sizes.reduce((sum, size) => sum + Number(textOf(size)), 0) > MAX_BYTES) {
      lease.pin('unsaved_user_variable');
      return undefined;
    }
    const set = names.filter((_, i) => sizes[i] !== null);
    const replies = await allInTurn(set.map((name) => connection.query(selectSql(quoted(name)))));
    for (const [i, name] of set.entries()) {
      this.saved ??= new Map();
      this.saved.set(name, literalOf(replies[i] as Reply));
    }
    return set;
  }

  /** Saves the variables of a connection that the client goes on keeping, and takes them off it. */
  async lift(lease: Lease, others: readonly string[]): Promise<void> {
    const names = await this.save(lease, others);
    if (!names) return;
    if (names.length > 0)
      await lease.connection.query(`SET ${names.map((name) => `${quoted(name)} = NULL`).join(', ')}`);
    lease.unpin('user_variable');
  }

  async restore(lease: Lease): Promise<void> {
    const variables = [...(this.saved ?? [])];
    await lease.connection.query(
      `SET ${variables.map(([name, literal]) => `${quoted(name)} = ${literal}`).join(', ')}`,
    );
    for (const [name] of variables) lease.pin('user_variable', name);
    this.saved = undefined;
  }
}

async function listedNames(connection: ServerConnection): Promise<string[]> {
  const sql = listUserVariablesSql(connection.version);
  // The table belongs to a plugin, which may be off.
  const reply = sql === undefined ? undefined : await connection.query(sql).catch(() => undefined);
  return reply?.rows.map(([name]) => (textOf(name) ?? '').toLowerCase()) ?? [];
}

export function selectSql(variable: string): string {
  const described = [variable, `CHARSET(${variable})`, `COLLATION(${variable})`];
  return `SELECT ${variable}, ${described.map((value) => `CAST(${value} AS BINARY)`).join(', ')} LIMIT 1`;
}

function literalOf(reply: Reply): string {
  const { type, flags } = columnTypeOf(reply.columns[0] as Buffer);
  const text = reply.text(1) ?? '';
  switch (type) {
    case MYSQL_TYPE_LONG:
    case MYSQL_TYPE_LONGLONG:
      return `CAST(${text} AS ${flags & UNSIGNED_FLAG ? 'UNSIGNED' : 'SIGNED'})`;
    case MYSQL_TYPE_NEWDECIMAL:
      return text.includes('.') ? text : `CAST(${text} AS DECIMAL(65))`;
    case MYSQL_TYPE_DOUBLE:
      return /e/i.test(text) ? text : `${text}e0`;
    default:
      return `${bytesLiteral(reply.rows[0]?.[1] ?? Buffer.alloc(0), reply.text(2) ?? '')} COLLATE \`${reply.text(3)}\``;
  }
}
