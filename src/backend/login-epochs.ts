// Which of a pool's connections logged in before the last change to the server's accounts or defaults.
//
// Such a connection has the rights and variables of its time, and is not lent. The exception is an account that the
// server now refuses: the clients that it has connected go on with the old connections, as they would directly.

import type { ServerConnection } from './connection.js';
import type { Profile } from './profile.js';

export class LoginEpochs {
  /** What a connection that begins its login now is marked with. */
  current = 0;
  private oldestForStatements = 0;
  private readonly refusedProfiles = new Set<string>();

  outdateAll(): void {
    this.oldestForStatements = ++this.current;
    this.refusedProfiles.clear();
  }

  /** Something may have changed. Only new clients need a new connection, whose login will show it. */
  outdateForLogins(): void {
    this.current++;
  }

  isOutdated({ loginEpoch }: ServerConnection): boolean {
    return loginEpoch < this.oldestForStatements;
  }

  mayLend(connection: ServerConnection, isLogin: boolean | undefined): boolean {
    if (connection.loginEpoch === this.current) return true;
    return !isLogin && (!this.isOutdated(connection) || this.isRefused(connection.profile));
  }

  isRefused({ key }: Profile): boolean {
    return this.refusedProfiles.has(key);
  }

  noteLogin({ key }: Profile, outcome: 'accepted' | 'refused'): void {
    if (outcome === 'refused') this.refusedProfiles.add(key);
    else this.refusedProfiles.delete(key);
  }
}
