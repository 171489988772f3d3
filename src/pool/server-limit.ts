// A limit on connections that a server has shown by refusing one: `max_connections`, or an account's own.

import {
  ER_CON_COUNT_ERROR,
  ER_TOO_MANY_USER_CONNECTIONS,
  ER_USER_LIMIT_REACHED,
  SqlError,
} from '../protocol/errors.js';

/** Others share the limit, and it can be raised, so one more login is tried this often. */
const PROBE_INTERVAL = 1000;
/** The same for a pool that has no connection to go on with. */
const EAGER_PROBE_INTERVAL = 50;

export class ServerLimit {
  private most = Number.POSITIVE_INFINITY;
  private probeAt = 0;

  isReachedBy(count: number): boolean {
    return count >= this.most;
  }

  allowsLogin(open: number, opening: number): boolean {
    return !this.isReachedBy(open + opening) || (opening === 0 && performance.now() >= this.probeAt);
  }

  /** No more than `count` are to be had for now. */
  lowerTo(count: number): void {
    this.most = count;
    this.probeAt = performance.now() + (count > 0 ? PROBE_INTERVAL : EAGER_PROBE_INTERVAL);
  }

  noteOpened(count: number): void {
    if (count > this.most) this.most = Number.POSITIVE_INFINITY;
  }
}

/** Whose limit a login has run into, if any. */
export function limitBehind(error: unknown): 'server' | 'account' | undefined {
  if (!(error instanceof SqlError)) return undefined;
  if (error.code === ER_CON_COUNT_ERROR) return 'server';
  // 1226 is also the error of the hourly limits, which no closed connection helps with.
  const isOfAccount = error.code === ER_USER_LIMIT_REACHED && error.message.includes('max_user_connections');
  return isOfAccount || error.code === ER_TOO_MANY_USER_CONNECTIONS ? 'account' : undefined;
}
