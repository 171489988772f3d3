// The accounts that every sandbox server has.

import type { ServerVersion } from '../dialect/version.js';
import { sandboxSql } from './replication-sql.js';

export const ACCOUNTS = {
  /** All privileges. Replicas also log in to their primary with it. */
  admin: { user: 'admin', password: 'admin-secret' },
  /** Everything on the schemas `shop` and `other`, and nothing else. */
  app: { user: 'app', password: 'app-secret' },
  /** The least that Sluice's monitor needs. */
  monitor: { user: 'monitor', password: 'monitor-secret' },
} as const;

/** Each account gets the server's default plugin: caching_sha2_password from MySQL 8 on. */
export function accountStatements(version: ServerVersion): string[] {
  return [
    ...Object.values(ACCOUNTS).map(({ user, password }) => `CREATE USER '${user}'@'%' IDENTIFIED BY '${password}'`),
    "GRANT ALL ON *.* TO 'admin'@'%' WITH GRANT OPTION",
    "GRANT ALL ON shop.* TO 'app'@'%'",
    "GRANT ALL ON other.* TO 'app'@'%'",
    `GRANT ${sandboxSql(version).monitorPrivileges} ON *.* TO 'monitor'@'%'`,
    // MariaDB makes these with no password. What remains of root is reachable only through the Unix socket.
    "DROP USER IF EXISTS 'root'@'127.0.0.1', 'root'@'::1'",
    'CREATE DATABASE shop CHARACTER SET utf8mb4',
    'CREATE DATABASE other CHARACTER SET utf8mb4',
  ];
}
