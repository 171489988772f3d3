// One worker's share of `pool.max`. A pool opens a connection only in a slot that it has been given, gives slots back
// as its connections close, and cedes some when another worker's need is greater.

import type { ServerConnection } from './connection.js';
import type { ExtraQuota } from './extra-connections.js';
import type { Pool } from './pool.js';
import type { ConnectionRequest } from './wait-queue.js';

export interface Need {
  readonly count: number;
  /** How many slots the worker has. */
  readonly held: number;
  /** How long its first client has waited. Undefined for spare connections, which take nothing from other workers. */
  readonly waited: number | undefined;
}

export interface Quota extends ExtraQuota {
  /** Gives the number of slots that were granted. */
  claim(need: Need): Promise<number>;
  giveBack(count: number): void;
  /** Has another worker close a connection of this account, or of any. False if none has one. */
  shed(user: string | undefined): Promise<boolean>;
  /** This worker's part of a number that is meant for all of them together. */
  partOf(total: number): number;
}

/** After a claim that brought nothing. Moving a slot costs a login, so it must not happen for every statement. */
const CLAIM_PAUSE = 40;
/** After this long, a client is given a slot even if its worker has its share. */
const LONG_WAIT = 100;
const CEDE_TIMEOUT = 250;

export class Share {
  slots = 0;
  private isClaiming = false;
  private claimsAfter = 0;
  private queuedCessions = 0;

  constructor(
    private readonly pool: Pool,
    readonly quota: Quota,
  ) {}

  /** Called whenever the pool has served all that it can. `since` is when its first waiting client came. */
  review(since: number | undefined): void {
    const { pool } = this;
    const waiting = pool.demand - this.queuedCessions;
    const unused = this.slots - pool.size;
    if (unused > 0 && waiting <= 0) {
      this.slots -= unused;
      this.quota.giveBack(unused);
    }
    if (since === undefined || waiting <= 0 || unused > 0 || this.isClaiming || this.slots >= pool.config.max) return;
    const now = performance.now();
    if (now < this.claimsAfter) return;
    this.isClaiming = true;
    void this.claim(waiting, now - since).then((granted) => {
      this.isClaiming = false;
      this.claimsAfter = granted > 0 ? 0 : performance.now() + CLAIM_PAUSE;
      pool.serve();
    });
  }

  async claim(count: number, waited?: number): Promise<number> {
    const granted = await this.quota.claim({ count, held: this.slots, waited }).catch(() => 0);
    this.slots += granted;
    return granted;
  }

  /** Closes connections for another worker's sake, and gives the number of slots that this has freed. */
  async cede({ count, held, waited = 0 }: Need): Promise<number> {
    const { pool } = this;
    const ceded = pool.idle
      .filter(({ entry }) => !entry.isExtra)
      .slice(0, Math.min(count, this.slots))
      .filter((connection) => pool.claim(connection));
    const isFair = held === 0 || this.slots > held + 1 || waited >= LONG_WAIT;
    const next = ceded.length === 0 && isFair ? await this.nextFree() : undefined;
    if (next) ceded.push(next);
    this.slots -= ceded.length;
    await Promise.all(ceded.map((connection) => pool.close(connection)));
    return ceded.length;
  }

  /** Takes a turn in the pool's queue, as the other worker's client would have. */
  private async nextFree(): Promise<ServerConnection | undefined> {
    const { pool } = this;
    const [first] = pool.connections;
    if (!first) return undefined;
    const request: ConnectionRequest = {
      poolKey: first.poolKey,
      session: this,
      settings: undefined,
      isUrgent: false,
      takesAny: true,
    };
    const timer = setTimeout(() => pool.cancel(request, new Error('none came free')), CEDE_TIMEOUT);
    this.queuedCessions++;
    const connection = await pool.acquire(request).catch(() => undefined);
    this.queuedCessions--;
    clearTimeout(timer);
    return connection;
  }
}
