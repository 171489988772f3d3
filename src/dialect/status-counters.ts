// The status counters by which any account can tell that something was done on a server, by anyone.

import type { Row } from './replication.js';

const COUNTERS = {
  kills: ['Com_kill'],
  accountChanges: [
    ...['Com_grant', 'Com_grant_role', 'Com_grant_roles', 'Com_revoke', 'Com_revoke_all', 'Com_revoke_role'],
    ...['Com_revoke_roles', 'Com_create_user', 'Com_alter_user', 'Com_alter_user_default_role', 'Com_rename_user'],
    ...['Com_drop_user', 'Com_drop_role', 'Com_set_password', 'Com_flush'],
  ],
  // A connection takes its schema's character set when it enters the schema.
  schemaChanges: ['Com_alter_db', 'Com_drop_db'],
  // MariaDB counts SET PASSWORD and SET DEFAULT ROLE like any SET. They write to an Aria table, as little else does.
  possibleAccountChanges: ['Aria_transaction_log_syncs'],
};

/** A counter rises when a statement starts, and also if it then fails. */
export type Counters = Readonly<Record<keyof typeof COUNTERS, number>>;

export const statusQuery = (names: readonly string[]): string =>
  `SHOW GLOBAL STATUS WHERE Variable_name IN ('${names.join("', '")}')`;

/** `rows` are those of a `statusQuery`. A counter that the server lacks counts as nothing. */
export function sumOfStatus(rows: readonly Row[], names: readonly string[]): number {
  return rows.reduce((sum, row) => sum + (names.includes(row.Variable_name ?? '') ? Number(row.Value) : 0), 0);
}

export const COUNTERS_QUERY = statusQuery(Object.values(COUNTERS).flat());

export function readCounters(rows: readonly Row[]): Counters {
  return {
    kills: sumOfStatus(rows, COUNTERS.kills),
    accountChanges: sumOfStatus(rows, COUNTERS.accountChanges),
    schemaChanges: sumOfStatus(rows, COUNTERS.schemaChanges),
    possibleAccountChanges: sumOfStatus(rows, COUNTERS.possibleAccountChanges),
  };
}
