// Makes a replica's connection fit for a read: the replica has the writes that the read must see, and the connection
// logged in after the last change to accounts.

import type { ReadWait } from '../consistency/freshness.js';
import { Reply } from '../pool/reply.js';
import { COM_QUERY } from '../protocol/constants.js';
import { SqlError } from '../protocol/errors.js';
import { commandMessage } from '../protocol/framing.js';
import { asksForCursor } from '../protocol/statement-packets.js';
import { isBound } from '../session/transaction.js';
import type { Attempt } from './attempt.js';
import type { Pending } from './request.js';
import { findStatement } from './server-statement.js';

export function catchUp(attempt: Attempt): Pending {
  const { wait, lease, connection, request } = attempt;
  if (!wait) return undefined;
  const isFresh = lease.backend.server.applied >= (request.findings.writeNumber ?? 0);
  if (!isFresh && wait.isSafeBet && mayPipelineWait(attempt)) return connection.vacate();
  attempt.endWait();
  return isFresh ? undefined : runWait(attempt, wait);
}

/** Whether the wait can go ahead of the read in one write, with the read thrown away if the wait fails. */
function mayPipelineWait(attempt: Attempt): boolean {
  const { session, lease, connection, command } = attempt;
  const { settings } = attempt.request;
  const { task } = command;
  if (!attempt.isPlainRead || !lease.isFree || session.transaction.phase !== 'none' || !settings?.autocommit)
    return false;
  if (connection.session.settings !== settings || hasOldRights(attempt) || lease.isOnReplacedServer) return false;
  if (task.type !== 'execute') return task.type === 'query';
  return findStatement(connection, task.prepared, task.prepared.text) !== undefined && !asksForCursor(command.message);
}

async function runWait(attempt: Attempt, wait: ReadWait): Promise<void> {
  await attempt.connection.vacate();
  wait.begin();
  const reply = await attempt.connection.query(wait.sql).catch((error) => {
    if (!(error instanceof SqlError)) throw error;
  });
  if (!settleWait(attempt, wait, reply?.text())) attempt.request.release();
}

/** Sends the wait ahead of the read. If it fails, the connection is cut, so that the read's answer is never heard. */
export function sendWait(attempt: Attempt, wait: ReadWait): void {
  const { link } = attempt.connection;
  const reply = new Reply('results', ({ failure }) => {
    if (link.failure || settleWait(attempt, wait, failure ? undefined : reply.text())) return;
    link.destroy('the replica is behind');
  });
  wait.begin();
  link.ownCommands.add(COM_QUERY);
  link.send(commandMessage(COM_QUERY, wait.sql), reply);
}

function settleWait({ request, lease }: Attempt, wait: ReadWait, value: string | null | undefined): boolean {
  const isReached = wait.settle(value);
  lease.backend.traffic.freshnessWaits.add(isReached ? 'reached' : 'timeout');
  if (!isReached) request.learn({ mayWait: false });
  return isReached;
}

/** A connection keeps the global rights that it had at its login. */
function hasOldRights({ request, connection, lease }: Attempt): boolean {
  return (
    connection.appliedAtLogin <
    Math.min(lease.sourceSession.source.accountsWriteNumber, request.findings.writeNumber ?? 0)
  );
}

export function replaceOutdated(attempt: Attempt): Pending {
  const { request, session, lease, connection } = attempt;
  const { writeNumber } = request.findings;
  if (connection.role !== 'replica' || writeNumber === undefined) return undefined;
  const isOutdated = lease.isOnReplacedServer || (hasOldRights(attempt) && lease.backend.server.applied >= writeNumber);
  // A transaction that has read goes on with the rights that it began with.
  if (!isOutdated || (lease.hasTransaction && isBound(session.transaction)) || lease.has('cursor')) return undefined;
  return replace(attempt);
}

async function replace({ request, session, lease, connection }: Attempt): Promise<void> {
  // If even a new connection reaches another server than the monitor does, the next one may too.
  if (lease.isOnReplacedServer && connection.entry.uses === 0)
    request.learn({ avoided: [...request.findings.avoided, lease.backend] });
  lease.backend.pool.retire(connection);
  if (lease.hasTransaction) await session.pinned.leaveTransaction('deferred');
  request.release();
}
