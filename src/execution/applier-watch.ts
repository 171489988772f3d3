// Finds the transactions on replicas that hold up replication, and takes split ones off their replica.
//
// DDL that has run on the primary waits on a replica for every transaction that has read its table. While it waits, nobody
// else can open that table. So a transaction's own reads are prepared on another connection, which takes no grant.

import { LRUCache } from 'lru-cache';
import { minLockWait } from '../dialect/session-variables.js';
import { COM_STMT_PREPARE } from '../protocol/constants.js';
import { ER_LOCK_WAIT_TIMEOUT, SqlError } from '../protocol/errors.js';
import { commandMessage } from '../protocol/framing.js';
import type { HeldRead, HeldTables } from '../session/held-tables.js';
import type { Lease } from '../session/lease.js';
import type { Session } from '../session/session.js';
import { isRunning } from '../session/transaction.js';
import { SQL_START } from './command.js';
import { prepareMove } from './rerun.js';
import { useSettings } from './send-again.js';

const LOOK_INTERVAL_MS = 500;
/** A transaction whose tables are not all known is blamed once its replica has stood still for this long. */
const MIN_STANDSTILL_MS = 5000;

/** By server and read. Many transactions make the same reads, and share one answer. */
const probes = new LRUCache<string, Promise<boolean>>({ max: 1000, ttl: 2 * LOOK_INTERVAL_MS });

/** To be called at intervals. */
export function watchApplier(session: Session, isIdle: boolean): void {
  const { transaction, transactionLease: lease, pinned } = session;
  const held = session.history?.held;
  if (!held || lease?.connection.role !== 'replica') return;
  if (held.blockApplier) {
    const mayLeave = isIdle && !pinned.saving && isRunning(transaction) && transaction.isSplit;
    if (mayLeave) void pinned.beforeNextStatement(leaveReplica(session));
    return;
  }
  const { server } = lease.backend;
  const isBehind = server.applied < lease.sourceSession.source.written || (server.lagSeconds ?? 0) > 0;
  const standstill = held.noteProgress(isBehind ? server.applied : undefined, performance.now());
  if (standstill >= LOOK_INTERVAL_MS && held.beginLook(performance.now(), LOOK_INTERVAL_MS))
    void look(session, lease, held, standstill);
}

async function look(session: Session, lease: Lease, held: HeldTables, standstill: number): Promise<void> {
  let isBlocking = held.hasOthers && standstill >= MIN_STANDSTILL_MS;
  for (const [key, read] of held.reads) {
    if (isBlocking || session.history?.held !== held) break;
    const name = `${lease.backend.server.name} ${key}`;
    const probing = probes.get(name) ?? isAwaited(lease, read).catch(() => false);
    if (!probes.has(name)) probes.set(name, probing);
    isBlocking = await probing;
  }
  held.endLook(isBlocking);
  if (!isBlocking || session.history?.held !== held) return;
  const { transaction, client, identity } = session;
  const isSplit = isRunning(transaction) && transaction.isSplit;
  client.services.log.warn(
    {
      client: client.id,
      user: identity.name,
      source: lease.sourceSession.source.name,
      server: lease.backend.server.name,
      seconds: Math.round((performance.now() - session.transactionSince) / 1000),
    },
    isSplit
      ? "a split transaction holds up its replica's applier, and is moved to the primary"
      : "a read-only transaction holds up its replica's applier; replication waits until it ends or its client is closed",
  );
}

/** Whether something waits for an exclusive lock on a table that the read opens. */
async function isAwaited(
  { backend: { pool }, connection: { poolKey } }: Lease,
  { sql, settings }: HeldRead,
): Promise<boolean> {
  // The pool may be full of reads that wait behind the applier.
  const connection = await pool.acquire({ poolKey, session: probes, settings, isUrgent: true });
  try {
    const variables = new Map([['lock_wait_timeout', String(minLockWait(connection.version))]]);
    await useSettings(connection, settings.with({ variables }), true);
    const { statement } = await connection.run(commandMessage(COM_STMT_PREPARE, sql.subarray(SQL_START)), 'prepared');
    if (statement) connection.statements.close(statement);
    return false;
  } catch (error) {
    return error instanceof SqlError && error.code === ER_LOCK_WAIT_TIMEOUT;
  } finally {
    pool.release(connection);
  }
}

/** Its reads are run again on the primary when its client next needs it. */
async function leaveReplica(session: Session): Promise<void> {
  await prepareMove(session);
  if (!session.transactionLease) return;
  session.history?.owe({ type: 'move', cause: 'applier' });
  await session.pinned.leaveTransaction('deferred');
}
