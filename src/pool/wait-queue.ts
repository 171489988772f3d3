// The clients that wait for a pool's connections, in the order of their coming.

import { performance } from 'node:perf_hooks';
import type { ServerConnection } from './connection.js';
import type { PoolKey } from './pool-key.js';
import type { Settings } from './settings.js';
import type { StatementText } from './statement-cache.js';

export interface ConnectionRequest {
  readonly poolKey: PoolKey;
  /** Stands for the client, which gets its last connection again if that is free. */
  readonly session: object;
  readonly settings: Settings | undefined;
  /** For an execute: a connection that has prepared this is preferred. */
  readonly statement?: StatementText | undefined;
  /** A login, start-up SQL or a KILL, which may use an extra connection so that an operator can get in. */
  readonly isUrgent: boolean;
  /** A client is logging in, which a connection from before a change to accounts must not vouch for. */
  readonly isLogin?: boolean;
  /** No client waits for it, so it takes no connection from one, and is not counted. */
  readonly isBackground?: boolean;
  /** Only a new connection will do, since its login is the test of a password. */
  readonly needsNew?: boolean;
  /** Any connection will do, since it is to be closed. */
  readonly takesAny?: boolean;
}

export class Waiter {
  readonly since = performance.now();
  /** How often a later waiter was served first, because a free connection had that one's pool key. */
  passed = 0;
  seeksExtra = false;
  /** How often its login has run into a limit that none of Sluice's connections was part of. */
  refusals = 0;
  queue: WaitQueue | undefined;
  ahead: Waiter | undefined;
  behind: Waiter | undefined;

  constructor(
    readonly request: ConnectionRequest,
    readonly resolve: (connection: ServerConnection) => void,
    readonly reject: (error: unknown) => void,
  ) {}
}

/** A linked list. A Map that is emptied from its front has to step over the gaps to find its first entry. */
export class WaitQueue {
  size = 0;
  first: Waiter | undefined;
  private last: Waiter | undefined;

  join(waiter: Waiter): void {
    waiter.queue = this;
    waiter.ahead = this.last;
    if (this.last) this.last.behind = waiter;
    else this.first = waiter;
    this.last = waiter;
    this.size++;
  }

  leave(waiter: Waiter): void {
    const { ahead, behind } = waiter;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    waiter.queue = undefined;
    waiter.ahead = waiter.behind = undefined;
    this.size--;
  }

  find(request: ConnectionRequest): Waiter | undefined {
    let waiter = this.first;
    while (waiter && waiter.request !== request) waiter = waiter.behind;
    return waiter;
  }

  /** A copy, which stays as it is while waiters leave. */
  all(): Waiter[] {
    const waiters = [];
    for (let waiter = this.first; waiter; waiter = waiter.behind) waiters.push(waiter);
    return waiters;
  }
}
