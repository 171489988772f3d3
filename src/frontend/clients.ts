// The connected clients, by the connection id that each was greeted with.

import { randomInt } from 'node:crypto';
import { watchApplier } from '../execution/applier-watch.js';
import type { Peers } from '../source/peers.js';
import type { ConnectedClient } from './client.js';

// Far above a server's own thread ids, and below 2^31 for drivers that read an id as signed. Ids are random, so that a
// KILL that reaches another Sluice, or this one after a restart, finds nobody.
const FIRST_ID = 0x7000_0000;
const LAST_ID = 0x7fff_ffff;

export const SWEEP_INTERVAL = 250;

export function isSluiceId(id: number): boolean {
  return id >= FIRST_ID && id <= LAST_ID;
}

export function workerOf(id: number, workers: number): number {
  return id % workers;
}

export class Clients {
  /** The number of sweeps so far: a clock that costs nothing to read. */
  ticks = 0;
  /** Set at shutdown: each client is closed as soon as it has no statement or transaction. */
  draining = false;
  private readonly byId = new Map<number, ConnectedClient>();
  private readonly byUser = new Map<string, number>();
  private onEmpty: (() => void) | undefined;

  constructor(private readonly peers?: Peers) {}

  /** Over all workers. */
  get total(): number {
    return this.byId.size + (this.peers?.clientsElsewhere() ?? 0);
  }

  get size(): number {
    return this.byId.size;
  }

  all(): Iterable<ConnectedClient> {
    return this.byId.values();
  }

  get(id: number): ConnectedClient | undefined {
    return this.byId.get(id);
  }

  /** Whether the id is one that this worker gives out. */
  isOwn(id: number): boolean {
    return !this.peers || workerOf(id, this.peers.count) === this.peers.index;
  }

  /** Returns the client's id. */
  add(client: ConnectedClient): number {
    let id: number;
    do id = randomInt(FIRST_ID, LAST_ID + 1);
    while (this.byId.has(id) || !this.isOwn(id));
    this.byId.set(id, client);
    this.peers?.announceClients(this.byId.size);
    return id;
  }

  remove(client: ConnectedClient): void {
    this.byId.delete(client.id);
    this.peers?.announceClients(this.byId.size);
    if (this.byId.size === 0) this.onEmpty?.();
  }

  countOf(user: string): number {
    return this.byUser.get(user) ?? 0;
  }

  count(user: string, change: 1 | -1): void {
    const count = this.countOf(user) + change;
    if (count === 0) this.byUser.delete(user);
    else this.byUser.set(user, count);
  }

  sweep(): void {
    this.ticks++;
    for (const client of this.byId.values()) {
      client.checkIdle();
      if (client.session?.history?.held) watchApplier(client.session, !client.isBusy);
    }
  }

  /** Resolves when the last client has gone. */
  drain(): Promise<void> {
    this.draining = true;
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.byId.size === 0) resolve();
      for (const client of this.byId.values()) client.checkIdle();
    });
  }
}
