// Stops a request: on a KILL, at a rule's timeout, or because its client has gone.

import { ServerConnection } from '../pool/connection.js';
import type { PoolKey } from '../pool/pool-key.js';
import { useRole } from '../pool/role.js';
import {
  ER_NO_SUCH_THREAD,
  ER_QUERY_INTERRUPTED,
  ER_QUERY_TIMEOUT,
  ER_STATEMENT_TIMEOUT,
  SqlError,
  sluiceError,
} from '../protocol/errors.js';
import type { Lease } from '../session/lease.js';
import type { KillScope } from '../source/peers.js';
import type { Request } from './request.js';

export const interrupted = (): SqlError => sluiceError('query execution was interrupted', ER_QUERY_INTERRUPTED);

/**
 * Sends KILL for a connection, under the server's rules for the killer's account. Returns false if the connection was
 * gone first. The connection is never lent again, so that a KILL that comes late cannot hit another client.
 */
export async function killThread(
  { connection: victim, backend: { pool } }: Lease,
  scope: KillScope,
  killer: PoolKey | ServerConnection,
  role?: string,
): Promise<boolean> {
  pool.retire(victim);
  const via =
    killer instanceof ServerConnection
      ? killer
      : await pool.acquire({ poolKey: killer, session: victim, settings: undefined, isUrgent: true });
  try {
    if (role !== undefined && via !== killer) await useRole(via, role);
    // After a restart of the server, its thread id could be someone else's.
    if (victim.link.failure) return false;
    await via.query(`KILL ${scope.toUpperCase()} ${victim.threadId}`);
    return true;
  } catch (error) {
    if (error instanceof SqlError && error.code === ER_NO_SUCH_THREAD) return false;
    throw error;
  } finally {
    if (via !== killer) pool.release(via);
  }
}

export function abandon(request: Request): void {
  request.interrupt(interrupted());
  const { running: lease } = request;
  if (!lease) return;
  const { link, poolKey } = lease.connection;
  const close = (): void => link.destroy('its client has gone');
  if (request.session.client.isUploading) return close();
  // The server would not notice a closed socket before it next writes. The rest of the response is read and dropped.
  link.resume();
  killThread(lease, 'connection', poolKey).then(close, close);
}

export function startTimeout(request: Request, timeout: number): void {
  request.limitTime(timeout, () => {
    const { hints, syntax } = request.command;
    const { id, services } = request.session.client;
    const code = syntax.server.flavor === 'mysql' ? ER_QUERY_TIMEOUT : ER_STATEMENT_TIMEOUT;
    request.interrupt(sluiceError(`the statement ran past the ${timeout} ms that rule "${hints.rule}" allows`, code));
    const { running: lease } = request;
    if (!lease) return;
    killThread(lease, 'query', lease.connection.poolKey).catch((error) => {
      services.log.warn({ client: id }, `cannot stop a statement at its timeout: ${error.message}`);
    });
  });
}
