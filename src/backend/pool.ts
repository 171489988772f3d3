// The connections to one server, and the queue of clients that wait for one.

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
import { allInTurn, type ServerConnection } from './connection.js';
import type { Connector } from './connector.js';
import { Line, Waiter } from './line.js';
import { ConnectionLost } from './link.js';
import { LoginEpochs } from './login-epochs.js';
import type { Profile } from './profile.js';
import type { Settings } from './settings.js';
import { type Quota, Share } from './share.js';

export interface Demand {
  readonly profile: Profile;
  readonly client: object;
  readonly settings: Settings | undefined;
  /** A login, start-up SQL or a KILL, which may use an extra connection so that an operator can get in. */
  readonly urgent: boolean;
  /** A client is logging in, which a connection from before a change to accounts must not vouch for. */
  readonly isLogin?: boolean;
  /** Only a new connection will do, since its login is the test of a password. */
  readonly fresh?: boolean;
  /** Any connection will do, since it is to be closed. */
  readonly takesAny?: boolean;
}

export const EXTRA_CONNECTIONS = 2;
const EXTRA_AFTER = 1000;
const QUEUE_CHECK_INTERVAL = 50;
/** How long the pool stays at its size after the server refused one more connection. */
const SERVER_FULL_PAUSE = 1000;
const SERVER_FULL = [ER_CON_COUNT_ERROR, ER_TOO_MANY_USER_CONNECTIONS, ER_USER_LIMIT_REACHED];

export class Pool {
  readonly connections = new Set<ServerConnection>();
  /** The most recently used is last. */
  readonly idle: ServerConnection[] = [];
  readonly stats = { waits: 0, waitSeconds: 0, timeouts: 0, opened: 0 };
  readonly epochs = new LoginEpochs();
  /** Present when several workers share `pool.max`. */
  readonly share: Share | undefined;
  /** Connections that clients keep only while there is room, each with the way to ask for it back. */
  private readonly reserved = new Map<ServerConnection, () => Promise<void>>();
  private readonly waiters = new Line();
  /** Clients whose account can no longer log in. They wait for its old connections, and hold up nobody else. */
  private readonly lockedOut = new Line();
  private readonly extras = new Set<ServerConnection>();
  private opening = 0;
  private extraPlaces = 0;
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
    return this.connections.size - this.extras.size + this.opening;
  }

  /** How many more it may open. */
  get room(): number {
    return (this.share?.places ?? this.config.max) - this.size;
  }

  get waiting(): number {
    return this.waiters.size + this.lockedOut.size;
  }

  /** Statements and transactions that are running here, or about to. */
  get load(): number {
    return this.size - this.idle.length - this.reserved.size + this.waiters.size;
  }

  /** A connection that is free right now, unless others are waiting. */
  take(demand: Demand): ServerConnection | undefined {
    return this.waiters.size === 0 ? this.pick(demand) : undefined;
  }

  acquire(demand: Demand): Promise<ServerConnection> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(demand, resolve, reject);
      (this.isLockedOut(demand) ? this.lockedOut : this.waiters).join(waiter);
      this.serve();
      if (!waiter.line) return;
      this.stats.waits++;
      this.exhaustedSince ??= waiter.since;
      this.queueCheck ??= setInterval(() => this.checkQueue(), QUEUE_CHECK_INTERVAL);
    });
  }

  withdraw(demand: Demand, error: Error): void {
    const waiter = this.waiters.find(demand) ?? this.lockedOut.find(demand);
    if (waiter) this.dequeue(waiter).reject(error);
  }

  release(connection: ServerConnection): void {
    connection.onLost = undefined;
    if (this.reserved.size > 0) this.reserved.delete(connection);
    if (connection.link.failure) return;
    if (connection.retired) {
      void this.close(connection);
      return;
    }
    this.exhaustedSince = undefined;
    this.idle.push(connection);
    if (this.waiting > 0) this.serve();
  }

  /** Lets a client keep a connection until others need it. `reclaim` never rejects. */
  reserve(connection: ServerConnection, reclaim: () => Promise<void>): void {
    this.reserved.set(connection, reclaim);
    if (this.waiting > 0) this.serve();
  }

  unreserve(connection: ServerConnection): void {
    if (this.reserved.size > 0) this.reserved.delete(connection);
  }

  /** Takes this very connection out of the idle ones, if it is among them. */
  claim(connection: ServerConnection): boolean {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
    return index >= 0;
  }

  /** Opens up to `count` connections for nobody in particular. */
  async grow(profile: Profile, count: number): Promise<void> {
    if (this.share) await this.share.claim(count);
    const opening = Array.from({ length: Math.min(count, this.room) }, () => this.open({ profile }));
    await allInTurn(opening.map(async (connection) => this.release(await connection)));
  }

  /** No connection that is open now will be lent again. */
  retireAll(): void {
    for (const connection of this.connections) this.retire(connection);
  }

  retire(connection: ServerConnection): void {
    connection.retired = true;
    if (this.claim(connection)) void this.close(connection);
  }

  /** Fails all that waits here or can be done elsewhere, and closes the idle connections. */
  dropWaiting(why: string): void {
    this.connector.abort(why);
    for (const connection of this.idle.splice(0)) connection.link.destroy(why);
    for (const { isExpendable, link } of this.connections) if (isExpendable) link.destroy(why);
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

  /** Prefers the client's last connection, then one that needs no change and holds nobody's values. */
  private pick({ profile, client, settings, isLogin, fresh, takesAny }: Demand): ServerConnection | undefined {
    if (fresh) return undefined;
    if (takesAny) return this.idle.shift();
    const { idle } = this;
    let best = -1;
    let bestScore = -1;
    for (let i = idle.length - 1; i >= 0 && bestScore < 4; i--) {
      const connection = idle[i] as ServerConnection;
      const own = connection.lastClient === client;
      const score = own ? 4 : (connection.settings === settings ? 2 : 0) + (connection.resident ? 0 : 1);
      if (score <= bestScore || connection.profile.key !== profile.key) continue;
      if (connection.link.failure || !connection.suits(settings) || !this.epochs.mayLend(connection, isLogin)) continue;
      best = i;
      bestScore = score;
    }
    if (best < 0) return undefined;
    const connection = idle[best] as ServerConnection;
    for (let i = best + 1; i < idle.length; i++) idle[i - 1] = idle[i] as ServerConnection;
    idle.pop();
    connection.lastClient = client;
    connection.uses++;
    return connection;
  }

  serve(): void {
    if (this.lockedOut.size > 0) this.serveLockedOut();
    for (let first = this.waiters.first; first; first = this.waiters.first) {
      const free = this.pick(first.demand);
      if (free) this.dequeue(first).resolve(free);
      else if (this.room > 0 && performance.now() >= this.serverFullUntil) this.openFor(first);
      else if (this.idle.length === 0) break;
      else if (!this.serveAnother(first)) this.openFor(first, this.idle.shift());
    }
    if (this.reserved.size > 0) this.reclaim();
    this.share?.review(this.waiters.first?.since);
  }

  private serveLockedOut(): void {
    for (const waiter of this.lockedOut.all()) {
      const free = this.pick(waiter.demand);
      if (free) this.dequeue(waiter).resolve(free);
      else if (!this.isLockedOut(waiter.demand)) this.waiters.join(this.dequeue(waiter));
    }
  }

  private isLockedOut({ profile, settings, isLogin }: Demand): boolean {
    if (isLogin || !this.epochs.isRefused(profile)) return false;
    return this.connectionsOf(profile).some((each) => !each.retired && !each.link.failure && each.suits(settings));
  }

  private connectionsOf({ key }: Profile): ServerConnection[] {
    return [...this.connections].filter(({ profile }) => profile.key === key);
  }

  private allWaiters(): Waiter[] {
    return [...this.waiters.all(), ...this.lockedOut.all()];
  }

  private reclaim(): void {
    for (const [connection, reclaim] of this.reserved) {
      if (this.reclaiming >= this.waiting) break;
      this.reserved.delete(connection);
      this.reclaiming++;
      void reclaim().then(() => {
        this.reclaiming--;
        this.serve();
      });
    }
  }

  /** Under load from several profiles, strict order would replace a connection for every other statement. */
  private serveAnother(first: Waiter): boolean {
    if (first.passed++ >= this.config.max || this.connectionsOf(first.demand.profile).length === 0) return false;
    for (let waiter = first.behind; waiter; waiter = waiter.behind) {
      const free = this.pick(waiter.demand);
      if (!free) continue;
      this.dequeue(waiter).resolve(free);
      return true;
    }
    return false;
  }

  private dequeue(waiter: Waiter): Waiter {
    waiter.line?.leave(waiter);
    this.stats.waitSeconds += (performance.now() - waiter.since) / 1000;
    return waiter;
  }

  private openFor(waiter: Waiter, replaced?: ServerConnection): void {
    this.dequeue(waiter);
    const { demand } = waiter;
    this.open(demand, replaced).then(waiter.resolve, (error) => {
      const isFull = error instanceof SqlError && SERVER_FULL.includes(error.code);
      if (isFull && this.connectionsOf(demand.profile).length > 0) {
        this.serverFullUntil = performance.now() + SERVER_FULL_PAUSE;
        this.waiters.join(waiter);
      } else if (this.isLockedOut(demand)) {
        this.lockedOut.join(waiter);
        this.serve();
      } else return waiter.reject(error);
      this.queueCheck ??= setInterval(() => this.checkQueue(), QUEUE_CHECK_INTERVAL);
    });
  }

  private async open(
    demand: Pick<Demand, 'profile' | 'isLogin'>,
    replaced?: ServerConnection,
  ): Promise<ServerConnection> {
    this.opening++;
    try {
      if (replaced) await this.close(replaced);
      const epoch = this.epochs.current;
      return this.admit(await this.connector.open(demand.profile, demand), epoch);
    } catch (error) {
      const isRefused = error instanceof SqlError && LOGIN_REFUSALS.has(error.code);
      if (isRefused && this.connectionsOf(demand.profile).length > 0) this.epochs.noteLogin(demand.profile, 'refused');
      throw error;
    } finally {
      this.opening--;
      queueMicrotask(() => this.serve());
    }
  }

  /** The account can still log in, so its connections from before a change are of no more use. */
  private retireOlder(fresh: ServerConnection): void {
    this.epochs.noteLogin(fresh.profile, 'accepted');
    for (const older of this.connectionsOf(fresh.profile)) {
      if (this.epochs.isOutdated(older) || older.baseline.role !== fresh.baseline.role) this.retire(older);
    }
  }

  private admit(connection: ServerConnection, loginEpoch: number): ServerConnection {
    this.stats.opened++;
    connection.loginEpoch = loginEpoch;
    if (!connection.isExpired) this.retireOlder(connection);
    this.connections.add(connection);
    connection.retired = connection.role !== this.connector.role || connection.isExpired;
    void connection.link.closed.then(() => {
      this.claim(connection);
      for (const list of [this.connections, this.extras, this.reserved]) list.delete(connection);
      connection.statements.forgetAll();
      connection.resident?.evicted(connection);
      connection.onLost?.();
      this.serve();
    });
    return connection;
  }

  /** Its place is free only when the server has closed it, so that the server never sees more than `max`. */
  async close(connection: ServerConnection): Promise<void> {
    const timer = setTimeout(() => connection.link.destroy('it did not answer'), this.config.connectTimeout);
    await connection.vacate();
    connection.link.quit();
    await connection.link.closed;
    clearTimeout(timer);
  }

  private checkQueue(): void {
    this.serve();
    const now = performance.now();
    for (const waiter of this.allWaiters()) {
      if (waiter.seeksExtra) continue;
      const expired = now - waiter.since >= this.config.wait;
      const isStuck = expired || now - Math.min(waiter.since, this.exhaustedSince ?? now) >= EXTRA_AFTER;
      if (isStuck && waiter.demand.urgent && waiter.line === this.waiters && this.extraPlaces < EXTRA_CONNECTIONS)
        void this.openExtraFor(waiter, expired);
      else if (expired) this.expire(waiter);
    }
    if (this.waiting > 0) return;
    clearInterval(this.queueCheck);
    this.queueCheck = undefined;
  }

  private async openExtraFor(waiter: Waiter, isExpired: boolean): Promise<void> {
    const quota = this.share?.quota;
    this.extraPlaces++;
    waiter.seeksExtra = true;
    const hasPlace = !quota || (await quota.claimExtra());
    waiter.seeksExtra = false;
    if (waiter.line && hasPlace) await this.lendExtra(this.dequeue(waiter));
    else if (waiter.line && isExpired) this.expire(waiter);
    this.extraPlaces--;
    if (hasPlace) quota?.giveBackExtra();
  }

  /** Resolves when the connection has closed again. */
  private async lendExtra({ demand, resolve, reject }: Waiter): Promise<void> {
    const connection = await this.connector.open(demand.profile, demand).catch(reject);
    if (!connection) return;
    this.extras.add(this.admit(connection, this.epochs.current));
    connection.retired = true;
    resolve(connection);
    await connection.link.closed;
  }

  private expire(waiter: Waiter): void {
    const { max, wait } = this.config;
    this.stats.timeouts++;
    const cause = `no connection to ${this.name} came free within ${wait} ms`;
    const advice = `raise pool.max (${max}), or see which clients keep one in sluice_pinned_connections`;
    this.dequeue(waiter).reject(sluiceError(`${cause}; ${advice}`, ER_CON_COUNT_ERROR));
  }
}
