// The accounts that use one pool: how many connections each has, who waits for one, and whose turn it is.

import { ServerLimit } from './server-limit.js';
import { type ConnectionRequest, type Waiter, WaitQueue } from './wait-queue.js';

export class Account {
  open = 0;
  idle = 0;
  opening = 0;
  readonly limit = new ServerLimit();
  readonly waiters = new WaitQueue();

  get count(): number {
    return this.open + this.opening;
  }

  /** Its server would refuse it another connection. */
  get isAtLimit(): boolean {
    return this.limit.isReachedBy(this.count);
  }
}

const MIN_ACCOUNTS_TO_PRUNE = 256;

export class Accounts {
  /** How many clients wait, over all accounts. */
  waiting = 0;
  private readonly byUser = new Map<string, Account>();
  private readonly withWaiters = new Set<Account>();
  private pruneAt = MIN_ACCOUNTS_TO_PRUNE;

  of(user: string): Account {
    return this.byUser.get(user) ?? this.add(user);
  }

  join(waiter: Waiter): void {
    const account = this.of(waiter.request.poolKey.user);
    account.waiters.join(waiter);
    this.withWaiters.add(account);
    this.waiting++;
  }

  leave(waiter: Waiter): void {
    const account = this.of(waiter.request.poolKey.user);
    account.waiters.leave(waiter);
    if (account.waiters.size === 0) this.withWaiters.delete(account);
    this.waiting--;
  }

  find(request: ConnectionRequest): Waiter | undefined {
    return this.byUser.get(request.poolKey.user)?.waiters.find(request);
  }

  /** Those with waiters. The one that uses the fewest connections comes first, and of equals the one that has waited longest. */
  inTurn(): Account[] {
    const inUse = ({ count, idle }: Account): number => count - idle;
    const since = ({ waiters }: Account): number => waiters.first?.since ?? 0;
    return [...this.withWaiters].sort((a, b) => inUse(a) - inUse(b) || since(a) - since(b));
  }

  /** The waiters that any connection's place would help: how many, and since when the first has waited. */
  demand(): { count: number; since: number | undefined } {
    let [count, since] = [0, Number.POSITIVE_INFINITY];
    for (const { isAtLimit, open, waiters } of this.withWaiters) {
      if (isAtLimit && open > 0) continue;
      count += waiters.size;
      since = Math.min(since, waiters.first?.since ?? since);
    }
    return { count, since: count > 0 ? since : undefined };
  }

  allWaiters(): Waiter[] {
    return [...this.withWaiters].flatMap(({ waiters }) => waiters.all());
  }

  /** Any name may be tried where passwords pass through, so those that are not in use are forgotten. */
  private add(user: string): Account {
    if (this.byUser.size >= this.pruneAt) {
      for (const [name, { count, waiters }] of this.byUser) if (count + waiters.size === 0) this.byUser.delete(name);
      this.pruneAt = Math.max(MIN_ACCOUNTS_TO_PRUNE, 2 * this.byUser.size);
    }
    const account = new Account();
    this.byUser.set(user, account);
    return account;
  }
}
