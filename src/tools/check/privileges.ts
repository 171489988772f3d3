// Learns what an account may do by having the server prepare statements, none of which is ever run.

import { escapeId } from 'mysql2';
import { errorCode, type Link } from '../../topology/connect.js';

export const PRIVILEGES = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'] as const;

export type Privilege = (typeof PRIVILEGES)[number];

/** `some`: not on the whole schema, but on one of its tables at least. */
export type Reach = 'all' | 'some' | 'none';

const STATEMENTS: Record<Privilege, (table: string, column: string) => string> = {
  SELECT: (table, column) => `SELECT ${column} FROM ${table}`,
  INSERT: (table, column) => `INSERT INTO ${table} (${column}) VALUES (?)`,
  UPDATE: (table, column) => `UPDATE ${table} SET ${column} = ? WHERE 0 = 1`,
  DELETE: (table) => `DELETE FROM ${table} WHERE 0 = 1`,
};

/** A server checks grants first, so only an account with a grant on the whole schema is told that this is absent. */
const ABSENT_TABLE = { name: 'sluice_check_absent_table', column: 'c' };
const TABLES_TRIED = 50;

const DENIALS = new Set(['ER_DBACCESS_DENIED_ERROR', 'ER_TABLEACCESS_DENIED_ERROR', 'ER_COLUMNACCESS_DENIED_ERROR']);
/** These come after the grants have passed. */
const LATER_REFUSALS = new Set(['ER_NO_SUCH_TABLE', 'ER_NON_DEFAULT_VALUE_FOR_GENERATED_COLUMN']);

/** The account that the server matched, as GRANT spells it. */
export async function currentAccount(link: Link): Promise<string> {
  const [row] = await link.query('SELECT CURRENT_USER() AS account LIMIT 1');
  const [, user = '', host = ''] = /^(.*)@(.*)$/s.exec(row?.account ?? '') ?? [];
  return [user, host].map((part) => `'${part.replaceAll("'", "''")}'`).join('@');
}

/** The schemas on which the account has any grant. */
export async function visibleSchemas(link: Link): Promise<string[]> {
  return (await link.query('SHOW DATABASES')).map((row) => row.Database ?? '');
}

export async function reachOf(link: Link, privilege: Privilege, schema: string): Promise<Reach> {
  const allows = ({ name, column }: typeof ABSENT_TABLE): Promise<boolean> =>
    mayPrepare(link, STATEMENTS[privilege](`${identifier(schema)}.${identifier(name)}`, identifier(column)));
  if (await allows(ABSENT_TABLE)) return 'all';
  for (const table of await tablesGranting(link, privilege, schema)) if (await allows(table)) return 'some';
  return 'none';
}

/** Each with a column to name. The catalogue lists privileges on columns, which DELETE is not. */
async function tablesGranting(link: Link, privilege: Privilege, schema: string): Promise<(typeof ABSENT_TABLE)[]> {
  const rows = await link.query(
    `SELECT table_name AS name, MIN(column_name) AS col FROM information_schema.columns
     WHERE table_schema = ${literal(schema)} AND privileges LIKE '%${privilege === 'DELETE' ? '' : privilege.toLowerCase()}%'
     GROUP BY table_name ORDER BY MAX(LENGTH(privileges)) DESC LIMIT ${TABLES_TRIED}`,
  );
  return rows.map((row) => ({ name: row.name ?? '', column: row.col ?? '' }));
}

async function mayPrepare(link: Link, sql: string): Promise<boolean> {
  await link.query(`SET @sluice_check = ${literal(sql)}`);
  try {
    await link.query('PREPARE sluice_check FROM @sluice_check');
    return true;
  } catch (error) {
    const code = errorCode(error) ?? '';
    if (LATER_REFUSALS.has(code)) return true;
    if (DENIALS.has(code) || /^ER_(NON_UPDATABLE|NON_INSERTABLE|NONUPDATEABLE|VIEW_)/.test(code)) return false;
    throw error;
  }
}

export function identifier(name: string): string {
  return escapeId(name, true);
}

/** Means the same under every sql_mode. */
export function literal(text: string): string {
  return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}
