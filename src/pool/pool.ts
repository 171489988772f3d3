// The pool of one server: lends connections, opens and closes them, and has clients wait when there is none.

import { performance } from 'node:perf_hooks';
import type { PoolConfig } from '../config/config.js';
import {
  ER_CON_COUNT_ERROR,
  ER_TOO_MANY_USER_CONNECTIONS,
  ER_USER_LIMIT_REACHED,
  LOGIN_REFUSALS,
  SqlError,
  sluiceError,
} from '../protocol/errors.js';
import type { ServerConnection } from './connection.js';
import { ConnectionSet } from './connection-set.js';
import type { Connector } from './connector.js';
import { ConnectionLost } from './link.js';
import type { Borrower } from './pool-entry.js';
import type { PoolKey } from './pool-key.js';
import { allInTurn } from './reply.js';
import { type Quota, Share } from './share.js';
import { type ConnectionRequest, Waiter, WaitQueue } from './wait-queue.js';

export const MAX_EXTRA_CONNECTIONS = 2;
/** How long the pool has to be exhausted before an urgent request gets an extra connection. */
const EXTRA_AFTER = 1000;
const QUEUE_CHECK_INTERVAL = 50;
/** How long the pool stays at its size after the server refused one more connection. */
const SERVER_FULL_PAUSE = 1000;
const SERVER_FULL = [ER_CON_COUNT_ERROR, ER_TOO_MANY_USER_CONNECTIONS, ER_USER_LIMIT_REACHED];

export class Pool {
  private readonly set = new ConnectionSet();
  readonly connections: ReadonlySet<ServerConnection> = this.set.all;
  readonly idle: readonly ServerConnection[] = this.set.idle;
  readonly epochs = this.set.epochs;
  readonly stats = { waits: 0, waitSeconds: 0, timeouts: 0, opened: 0 };
  /** Present when several workers share `pool.max`. */
  readonly share: Share | undefined;
  private readonly waiters = new WaitQueue();
  /** Clients whose account can no longer log in. They wait for its old connections, and hold up nobody else. */
  private readonly lockedOut = new WaitQueue();
  private opening = 0;
  private extrasOpen = 0;
  private extrasClaimed = 0;
  private reclaiming = 0;
  private serverFullUntil = 0;
  private exhaustedSince: number | undefined;
  private queueCheck: NodeJS.Timeout | undefined;

  constructor(
    readonly name: string,
    readonly connector: Connector,
    quota?: Quota,
  ) {
    this.share = quota && new Share(this, quota);
  }

  get config(): PoolConfig {
    return this.connector.config.pool;
  }

  get size(): number {
    return this.connections.size - this.extrasOpen + this.opening;
  }

  /** How many more it may open. */
  get room(): number {
    return (this.share?.slots ?? this.config.max) - this.size;
  }

  get waiting(): number {
    return this.waiters.size + this.lockedOut.size;
  }

  /** Statements and transactions that are running here, or about to. */
  get load(): number {
    return this.size - this.idle.length - this.set.reserved.size + this.waiters.size;
  }

  /** A connection that is free right now, unless others are waiting. */
  take(request: ConnectionRequest): ServerConnection | undefined {
    return this.waiters.size === 0 ? this.set.lease(request) : undefined;
  }

  /** Takes this very connection, if it is idle. */
  claim(connection: ServerConnection): boolean {
    const isIdle = connection.entry.state === 'idle' && this.connections.has(connection);
    if (isIdle) this.set.move(connection, 'leased');
    return isIdle;
  }

  acquire(request: ConnectionRequest): Promise<ServerConnection> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(request, resolve, reject);
      (this.isLockedOut(request) ? this.lockedOut : this.waiters).join(waiter);
      this.serve();
      if (!waiter.queue) return;
      this.watchQueue();
      if (request.isBackground) return;
      this.stats.waits++;
      this.exhaustedSince ??= waiter.since;
    });
  }

  /** Ends a wait for a connection with this error. */
  cancel(request: ConnectionRequest, error: Error): void {
    const waiter = this.waiters.find(request) ?? this.lockedOut.find(request);
    if (waiter) this.dequeue(waiter).reject(error);
  }

  /** Names who uses a connection that has been leased or reserved. It cannot be reclaimed meanwhile. */
  assign(connection: ServerConnection, borrower: Borrower): void {
    connection.entry.borrower = borrower;
    this.set.move(connection, 'leased');
  }

  /** Lets a client keep a connection until others need it. `reclaim` never rejects. */
  reserve(connection: ServerConnection, reclaim: () => Promise<void>): void {
    connection.entry.reclaim = reclaim;
    this.set.move(connection, 'reserved');
    if (this.waiting > 0) this.serve();
  }

  release(connection: ServerConnection): void {
    const { entry } = connection;
    entry.borrower = entry.reclaim = undefined;
    if (connection.link.failure) return this.set.move(connection, 'closing');
    if (entry.isRetired) return void this.close(connection);
    this.exhaustedSince = undefined;
    this.set.move(connection, 'idle');
    if (this.waiting > 0) this.serve();
  }

  /** The connection is never lent again. If it is in use, it is closed when it comes back. */
  retire(connection: ServerConnection): void {
    connection.entry.isRetired = true;
    if (connection.entry.state === 'idle') void this.close(connection);
  }

  retireAll(): void {
    for (const connection of this.connections) this.retire(connection);
  }

  /** Its slot is free only when the server has closed it, so that the server never sees more than `max`. */
  async close(connection: ServerConnection): Promise<void> {
    this.set.move(connection, 'closing');
    const timer = setTimeout(() => connection.link.destroy('it did not answer'), this.config.connectTimeout);
    await connection.vacate();
    connection.link.quit();
    await connection.link.closed;
    clearTimeout(timer);
  }

  /** Opens up to `count` connections for nobody in particular. */
  async grow(poolKey: PoolKey, count: number): Promise<void> {
    if (this.share) await this.share.claim(count);
    const opening = Array.from({ length: Math.min(count, this.room) }, () => this.open({ poolKey }));
    await allInTurn(opening.map(async (connection) => this.release(await connection)));
  }

  /** Fails all that waits here or can be done elsewhere, and closes the idle connections. */
  dropWaiting(why: string): void {
    this.connector.abort(why);
    for (const connection of this.connections) {
      const { state, borrower } = connection.entry;
      if (state === 'idle') this.set.move(connection, 'closing');
      if (state === 'idle' || borrower?.isExpendable) connection.link.destroy(why);
    }
    for (const waiter of this.allWaiters()) this.dequeue(waiter).reject(new ConnectionLost(why));
  }

  /** Fails all that runs here too. */
  abort(why: string): void {
    this.dropWaiting(why);
    for (const connection of this.connections) connection.link.destroy(why);
  }

  async stop(): Promise<void> {
    const closing = [...this.connections].map(({ link }) => link.closed);
    for (const { link } of this.connections) link.quit();
    this.dropWaiting('Sluice is stopping');
    await Promise.all(closing);
  }

  /** Gives connections to as many of those who wait as it can. */
  serve(): void {
    if (this.lockedOut.size > 0) this.serveLockedOut();
    for (let first = this.waiters.first; first; first = this.waiters.first) {
      const free = this.set.lease(first.request);
      if (free) this.dequeue(first).resolve(free);
      else if (this.room > 0 && performance.now() >= this.serverFullUntil) this.openFor(first);
      else if (this.idle.length === 0) break;
      else if (!this.serveAnother(first)) this.openFor(first, this.idle[0]);
    }
    if (this.set.reserved.size > 0) this.reclaim();
    this.share?.review(this.waiters.first?.since);
  }

  /** Under load from several pool keys, strict order would replace a connection for every other statement. */
  private serveAnother(first: Waiter): boolean {
    if (first.passed++ >= this.config.max || this.set.withKey(first.request.poolKey).length === 0) return false;
    for (let waiter = first.behind; waiter; waiter = waiter.behind) {
      const free = this.set.lease(waiter.request);
      if (!free) continue;
      this.dequeue(waiter).resolve(free);
      return true;
    }
    return false;
  }

  private serveLockedOut(): void {
    for (const waiter of this.lockedOut.all()) {
      const free = this.set.lease(waiter.request);
      if (free) this.dequeue(waiter).resolve(free);
      else if (!this.isLockedOut(waiter.request)) this.waiters.join(this.dequeue(waiter));
    }
  }

  private isLockedOut({ poolKey, settings, isLogin }: ConnectionRequest): boolean {
    if (isLogin || !this.epochs.isRefused(poolKey)) return false;
    return this.set
      .withKey(poolKey)
      .some((each) => !each.entry.isRetired && !each.link.failure && each.suits(settings));
  }

  private reclaim(): void {
    if (this.waiting === 1 && this.waiters.first?.request.isBackground) return;
    for (const connection of this.set.reserved) {
      if (this.reclaiming >= this.waiting) break;
      this.set.move(connection, 'leased');
      this.reclaiming++;
      void connection.entry.reclaim?.().then(() => {
        this.reclaiming--;
        this.serve();
      });
    }
  }

  private openFor(waiter: Waiter, replaced?: ServerConnection): void {
    const { request } = this.dequeue(waiter);
    this.open(request, replaced).then(waiter.resolve, (error) => {
      const isFull = error instanceof SqlError && SERVER_FULL.includes(error.code);
      if (isFull && this.set.withKey(request.poolKey).length > 0) {
        this.serverFullUntil = performance.now() + SERVER_FULL_PAUSE;
        this.waiters.join(waiter);
      } else if (this.isLockedOut(request)) {
        this.lockedOut.join(waiter);
        this.serve();
      } else return waiter.reject(error);
      this.watchQueue();
    });
  }

  private async open(
    request: Pick<ConnectionRequest, 'poolKey' | 'isLogin'>,
    replaced?: ServerConnection,
  ): Promise<ServerConnection> {
    const { poolKey } = request;
    this.opening++;
    try {
      if (replaced) await this.close(replaced);
      const loginEpoch = this.epochs.current;
      return this.admit(await this.connector.open(poolKey, request), loginEpoch);
    } catch (error) {
      const isRefused = error instanceof SqlError && LOGIN_REFUSALS.has(error.code);
      if (isRefused && this.set.withKey(poolKey).length > 0) this.epochs.noteLogin(poolKey, 'refused');
      throw error;
    } finally {
      this.opening--;
      queueMicrotask(() => this.serve());
    }
  }

  private admit(connection: ServerConnection, loginEpoch: number): ServerConnection {
    const { entry, session } = connection;
    this.stats.opened++;
    if (!session.isExpired) this.retireOlder(connection);
    this.set.all.add(connection);
    entry.loginEpoch = loginEpoch;
    entry.isRetired = connection.role !== this.connector.role || session.isExpired;
    void connection.link.closed.then(() => {
      this.set.move(connection, 'closing');
      this.set.all.delete(connection);
      if (entry.isExtra) this.extrasOpen--;
      connection.statements.forgetAll();
      connection.occupant?.evicted(connection);
      entry.borrower?.connectionClosed();
      this.serve();
    });
    return connection;
  }

  /** The account can still log in, so its connections from before a change are of no more use. */
  private retireOlder({ poolKey, session }: ServerConnection): void {
    this.epochs.noteLogin(poolKey, 'accepted');
    for (const older of this.set.withKey(poolKey)) {
      if (this.epochs.isOutdated(older) || older.session.baseline.role !== session.baseline.role) this.retire(older);
    }
  }

  private allWaiters(): Waiter[] {
    return [...this.waiters.all(), ...this.lockedOut.all()];
  }

  private dequeue(waiter: Waiter): Waiter {
    waiter.queue?.leave(waiter);
    if (!waiter.request.isBackground) this.stats.waitSeconds += (performance.now() - waiter.since) / 1000;
    return waiter;
  }

  private watchQueue(): void {
    this.queueCheck ??= setInterval(() => this.checkQueue(), QUEUE_CHECK_INTERVAL);
  }

  private checkQueue(): void {
    this.serve();
    const now = performance.now();
    for (const waiter of this.allWaiters()) {
      if (waiter.seeksExtra) continue;
      const isExpired = now - waiter.since >= this.config.wait;
      const isStuck = isExpired || now - Math.min(waiter.since, this.exhaustedSince ?? now) >= EXTRA_AFTER;
      const mayHaveExtra = waiter.request.isUrgent && waiter.queue === this.waiters;
      if (isStuck && mayHaveExtra && this.extrasClaimed < MAX_EXTRA_CONNECTIONS)
        void this.openExtraFor(waiter, isExpired);
      else if (isExpired) this.expire(waiter);
    }
    if (this.waiting > 0) return;
    clearInterval(this.queueCheck);
    this.queueCheck = undefined;
  }

  private async openExtraFor(waiter: Waiter, isExpired: boolean): Promise<void> {
    const quota = this.share?.quota;
    this.extrasClaimed++;
    waiter.seeksExtra = true;
    const hasSlot = !quota || (await quota.claimExtra());
    waiter.seeksExtra = false;
    if (waiter.queue && hasSlot) await this.lendExtra(this.dequeue(waiter));
    else if (waiter.queue && isExpired) this.expire(waiter);
    this.extrasClaimed--;
    if (hasSlot) quota?.giveBackExtra();
  }

  /** Resolves when the connection has closed again. */
  private async lendExtra({ request, resolve, reject }: Waiter): Promise<void> {
    const connection = await this.connector.open(request.poolKey, request).catch(reject);
    if (!connection) return;
    const { entry } = this.admit(connection, this.epochs.current);
    entry.isExtra = entry.isRetired = true;
    this.extrasOpen++;
    resolve(connection);
    await connection.link.closed;
  }

  private expire(waiter: Waiter): void {
    const { max, wait } = this.config;
    if (!waiter.request.isBackground) this.stats.timeouts++;
    const cause = `no connection to ${this.name} came free within ${wait} ms`;
    const advice = `raise pool.max (${max}), or see which clients keep one in sluice_pinned_connections`;
    this.dequeue(waiter).reject(sluiceError(`${cause}; ${advice}`, ER_CON_COUNT_ERROR));
  }
}
