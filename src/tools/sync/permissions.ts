// Learns whether the user may do all that a sync needs, by preparing statements that are never run.

import { ER_BAD_DB_ERROR, ER_NO_SUCH_TABLE } from '../../protocol/errors.js';
import { identifier, type Privilege } from '../check/privileges.js';
import { pathOf } from './catalog.js';
import type { Channel } from './channel.js';

/** ER_DBACCESS_DENIED_ERROR, ER_TABLEACCESS_DENIED_ERROR and ER_COLUMNACCESS_DENIED_ERROR. */
const DENIALS = [1044, 1142, 1143];

const STATEMENTS: Record<Privilege, (path: string, columns: readonly string[]) => string> = {
  SELECT: (path) => `SELECT * FROM ${path}`,
  INSERT: (path, columns) => `INSERT INTO ${path} (${columns.join()}) VALUES (${columns.map(() => '?').join()})`,
  UPDATE: (path, columns) => `UPDATE ${path} SET ${columns.map((column) => `${column} = ?`).join()} WHERE 0 = 1`,
  DELETE: (path) => `DELETE FROM ${path} WHERE 0 = 1`,
};

export function isDenial(code: number | undefined): boolean {
  return code !== undefined && DENIALS.includes(code);
}

/** A server checks grants first, so to be told that something is absent is to have the grant. */
export function isAbsence(code: number): boolean {
  return code === ER_NO_SUCH_TABLE || code === ER_BAD_DB_ERROR;
}

export async function may(
  channel: Channel,
  privilege: Privilege,
  path: string,
  columns: readonly string[] = [],
): Promise<boolean> {
  const objection = await channel.objectionTo(STATEMENTS[privilege](path, columns.map(identifier)));
  if (!objection || isAbsence(objection.code)) return true;
  if (isDenial(objection.code)) return false;
  throw new Error(`${privilege} on ${path} cannot be checked; ${channel.server} says: ${objection.message}`);
}

export async function mayReadAll(channel: Channel, schema: string): Promise<boolean> {
  const objection = await channel.objectionTo(`SELECT c FROM ${pathOf(schema, 'sluice_sync_absent_table')}`);
  return !isDenial(objection?.code);
}

export async function denial(channel: Channel, privileges: readonly string[], path: string): Promise<string> {
  const account = (await channel.value('SELECT CURRENT_USER()'))?.replace(/^(.*)@(.*)$/s, "'$1'@'$2'");
  return `a grant is missing on ${channel.server}: GRANT ${privileges.join(', ')} ON ${path} TO ${account}`;
}
