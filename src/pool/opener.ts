// Opens a pool's connections, takes them in, and learns from the server's refusals.

import { LOGIN_REFUSALS, SqlError } from '../protocol/errors.js';
import type { Account, Accounts } from './accounts.js';
import type { ServerConnection } from './connection.js';
import type { ConnectionSet } from './connection-set.js';
import type { Connector } from './connector.js';
import type { ExtraKind } from './extra-connections.js';
import { limitBehind, ServerLimit } from './server-limit.js';
import type { ConnectionRequest } from './wait-queue.js';

/** The part of a pool that this file uses. */
interface Pool {
  readonly connector: Connector;
  readonly stats: { opened: number };
  close(connection: ServerConnection): Promise<void>;
  retire(connection: ServerConnection): void;
  serve(): void;
}

export class Opener {
  /** The logins under way within `pool.max`. */
  opening = 0;
  /** The open connections beyond it. */
  extrasOpen = 0;
  /** The server's `max_connections`. */
  readonly limit = new ServerLimit();

  constructor(
    private readonly pool: Pool,
    private readonly set: ConnectionSet,
    private readonly accounts: Accounts,
    /** A connection within `pool.max` has closed. */
    private readonly onSlotFreed: () => void,
  ) {}

  get isAtLimit(): boolean {
    return this.limit.isReachedBy(this.set.all.size + this.opening);
  }

  get mayLogIn(): boolean {
    return this.limit.allowsLogin(this.set.all.size, this.opening);
  }

  async open(
    request: Pick<ConnectionRequest, 'poolKey' | 'isLogin'>,
    replaced?: ServerConnection,
    extra?: ExtraKind,
  ): Promise<ServerConnection> {
    const { poolKey } = request;
    const account = this.accounts.of(poolKey.user);
    const slots = extra ? 0 : 1;
    this.opening += slots;
    account.opening++;
    try {
      if (replaced) await this.pool.close(replaced);
      const loginEpoch = this.set.epochs.current;
      return this.admit(await this.pool.connector.open(poolKey, request), account, loginEpoch, extra);
    } catch (error) {
      const isRefused = error instanceof SqlError && LOGIN_REFUSALS.has(error.code);
      if (isRefused && this.set.withKey(poolKey).length > 0) this.set.epochs.noteLogin(poolKey, 'refused');
      const limit = limitBehind(error);
      if (limit === 'account') account.limit.lowerTo(account.open);
      if (limit === 'server') this.limit.lowerTo(this.set.all.size);
      throw error;
    } finally {
      this.opening -= slots;
      account.opening--;
      queueMicrotask(() => this.pool.serve());
    }
  }

  private admit(
    connection: ServerConnection,
    account: Account,
    loginEpoch: number,
    extra: ExtraKind | undefined,
  ): ServerConnection {
    const { entry, session } = connection;
    this.pool.stats.opened++;
    if (!session.isExpired) this.retireOlder(connection);
    this.set.all.add(connection);
    entry.loginEpoch = loginEpoch;
    entry.account = account;
    entry.isExtra = extra !== undefined;
    entry.isRetired = connection.role !== this.pool.connector.role || session.isExpired || extra === 'operator';
    if (extra) this.extrasOpen++;
    account.limit.noteOpened(++account.open);
    this.limit.noteOpened(this.set.all.size);
    void connection.link.closed.then(() => {
      this.set.move(connection, 'closing');
      this.set.all.delete(connection);
      account.open--;
      if (entry.isExtra) this.extrasOpen--;
      else this.onSlotFreed();
      connection.statements.forgetAll();
      connection.occupant?.evicted(connection);
      entry.borrower?.connectionClosed();
      this.pool.serve();
    });
    return connection;
  }

  /** The account can still log in, so its connections from before a change are of no more use. */
  private retireOlder({ poolKey, session }: ServerConnection): void {
    this.set.epochs.noteLogin(poolKey, 'accepted');
    for (const older of this.set.withKey(poolKey)) {
      if (this.set.epochs.isOutdated(older) || older.session.baseline.role !== session.baseline.role)
        this.pool.retire(older);
    }
  }
}
