// Which of a pool's connections logged in before the last change to the server's accounts or defaults.
//
// Such a connection has the rights and variables of its time, and is not lent. The exception is an account that the
// server now refuses: the clients that it has connected go on with the old connections, as they would directly.

import type { ServerConnection } from './connection.js';
import type { PoolKey } from './pool-key.js';

export class LoginEpochs {
  /** What a connection that begins its login now is marked with. */
  current = 0;
  private oldestForStatements = 0;
  private readonly refusedPoolKeys = new Set<string>();

  outdateAll(): void {
    this.oldestForStatements = ++this.current;
    this.refusedPoolKeys.clear();
  }

  /** Something may have changed. Only new clients need a new connection, whose login will show it. */
  outdateForLogins(): void {
    this.current++;
  }

  isOutdated({ entry }: ServerConnection): boolean {
    return entry.loginEpoch < this.oldestForStatements;
  }

  mayLend(connection: ServerConnection, isLogin: boolean | undefined): boolean {
    if (connection.entry.loginEpoch === this.current) return true;
    return !isLogin && (!this.isOutdated(connection) || this.isRefused(connection.poolKey));
  }

  isRefused({ id }: PoolKey): boolean {
    return this.refusedPoolKeys.has(id);
  }

  noteLogin({ id }: PoolKey, outcome: 'accepted' | 'refused'): void {
    if (outcome === 'refused') this.refusedPoolKeys.add(id);
    else this.refusedPoolKeys.delete(id);
  }
}
