// How any account can tell that tables were defined anew on a server, and whether such a statement may still be running.
// A counter rises when its statement starts, and nothing marks the end.

import type { Row } from './replication.js';
import { statusQuery, sumOfStatus } from './status-counters.js';
import type { ServerVersion } from './version.js';

const REWIRINGS = [
  'Com_create_trigger',
  'Com_drop_trigger',
  'Com_create_view',
  'Com_drop_view',
  'Com_alter_table',
  'Com_rename_table',
];
/** MySQL counts temporary tables here too, so these may rise all the time. */
const REPLACEMENTS = ['Com_create_table', 'Com_drop_table', 'Com_drop_db'];
const THREADS = ['Threads_running', 'Slaves_connected'];

export interface DdlActivity {
  /** Statements that may have changed what a write to a table reaches. */
  readonly rewirings: number;
  /** Statements that may have given a name to another table. */
  readonly replacements: number;
  /** No statement that is running is older than this. It is -1 if none runs, and infinite if that cannot be seen. */
  readonly oldestStatementMs: number;
}

export interface ActivityQuestion {
  readonly version: ServerVersion;
  /** How many replicas are known to be reading the binary log. */
  readonly readers: number;
  readonly wantsOldest: boolean;
}

const STATUS_QUERY = statusQuery([...REWIRINGS, ...REPLACEMENTS, ...THREADS]);
/** Without PROCESS, an account sees only its own threads. */
const PROCESS_QUERY = `SELECT COUNT(DISTINCT USER) AS users, @@global.event_scheduler AS scheduler,
  MAX(IF(ID = CONNECTION_ID() OR COMMAND IN ('Sleep', 'Daemon') OR COMMAND LIKE 'Binlog%', NULL, TIME)) AS oldest
  FROM information_schema.PROCESSLIST LIMIT 1`;

export async function readDdlActivity(
  query: (sql: string) => Promise<Row[]>,
  { version, readers, wantsOldest }: ActivityQuestion,
): Promise<DdlActivity> {
  const rows = await query(STATUS_QUERY);
  const counts = { rewirings: sumOfStatus(rows, REWIRINGS), replacements: sumOfStatus(rows, REPLACEMENTS) };
  if (!wantsOldest) return { ...counts, oldestStatementMs: Number.POSITIVE_INFINITY };
  const [{ users, scheduler, oldest } = {}] = await query(PROCESS_QUERY);
  // Beside the thread that asks, those that feed replicas count as running, as does MySQL's event scheduler.
  const idle =
    1 +
    (version.flavor === 'mariadb' ? sumOfStatus(rows, ['Slaves_connected']) : readers + (scheduler === 'ON' ? 1 : 0));
  const seesAll = Number(users) > 1;
  if (seesAll ? oldest == null : sumOfStatus(rows, ['Threads_running']) <= idle)
    return { ...counts, oldestStatementMs: -1 };
  return { ...counts, oldestStatementMs: seesAll ? (Number(oldest) + 1) * 1000 : Number.POSITIVE_INFINITY };
}
