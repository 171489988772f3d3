// The error for a client that has waited for a connection in vain. It says who has them.

import type { PoolConfig } from '../config/config.js';
import { ER_CON_COUNT_ERROR, type SqlError, sluiceError } from '../protocol/errors.js';
import { Tally } from '../telemetry/tally.js';
import type { ServerConnection } from './connection.js';

const MAX_HOLDERS = 3;

/** `limit` is the server's own, if that is what kept the pool from growing. */
export function exhausted(
  server: string,
  { max, wait }: PoolConfig,
  connections: Iterable<ServerConnection>,
  limit: 'server' | 'account' | undefined,
): SqlError {
  const tally = new Tally<string>();
  for (const { poolKey, entry } of connections) {
    if (entry.state === 'leased') tally.add(`${poolKey.user} (${entry.borrower?.reasons.join(', ') || 'running'})`);
  }
  const holders = tally
    .entries()
    .sort(([, a], [, b]) => b - a)
    .slice(0, MAX_HOLDERS);
  const held =
    holders.length > 0 ? `; held: ${holders.map(([holder, count]) => `${count} by ${holder}`).join(', ')}` : '';
  const advice = limit
    ? `the server allows no more: raise its ${limit === 'server' ? 'max_connections' : "limit on the account's connections"}`
    : `raise pool.max (${max}) or pool.overflow, or see which clients keep one in sluice status`;
  return sluiceError(`no connection to ${server} came free within ${wait} ms${held}; ${advice}`, ER_CON_COUNT_ERROR);
}
