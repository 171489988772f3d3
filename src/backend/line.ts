// The clients that wait for a pool's connections, in the order of their coming.

import { performance } from 'node:perf_hooks';
import type { ServerConnection } from './connection.js';
import type { Demand } from './pool.js';

export class Waiter {
  readonly since = performance.now();
  /** How often a later waiter was served first, because a free connection had that one's profile. */
  passed = 0;
  seeksExtra = false;
  line: Line | undefined;
  ahead: Waiter | undefined;
  behind: Waiter | undefined;

  constructor(
    readonly demand: Demand,
    readonly resolve: (connection: ServerConnection) => void,
    readonly reject: (error: unknown) => void,
  ) {}
}

/** A linked list. A Map that is emptied from its front has to step over the gaps to find its first entry. */
export class Line {
  size = 0;
  first: Waiter | undefined;
  private last: Waiter | undefined;

  join(waiter: Waiter): void {
    waiter.line = this;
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
    waiter.line = undefined;
    waiter.ahead = waiter.behind = undefined;
    this.size--;
  }

  find(demand: Demand): Waiter | undefined {
    let waiter = this.first;
    while (waiter && waiter.demand !== demand) waiter = waiter.behind;
    return waiter;
  }

  /** A copy, which stays as it is while waiters leave. */
  all(): Waiter[] {
    const waiters = [];
    for (let waiter = this.first; waiter; waiter = waiter.behind) waiters.push(waiter);
    return waiters;
  }
}
