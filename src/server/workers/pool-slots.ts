// Deals out each server's `pool.max` slots among the workers.

import type { Need } from '../../pool/share.js';
import type { PoolName } from './calls.js';

export interface Holder {
  cede(pool: PoolName, need: Need): Promise<number>;
}

/** A wait as short as this will most likely be ended by the worker's own connections. */
const SHORT_WAIT = 20;

export class PoolSlots {
  private readonly pools = new Map<string, Map<Holder, number>>();
  private readonly ended = new WeakSet<Holder>();

  async claim(claimant: Holder, pool: PoolName, need: Need, max: number, workers: number): Promise<number> {
    const held = this.holdersOf(pool);
    const free = max - [...held.values()].reduce((sum, count) => sum + count, 0);
    if (free > 0) return this.add(claimant, pool, Math.min(free, need.count));
    const isPressing = need.waited !== undefined && (need.waited >= SHORT_WAIT || need.held < max / workers);
    if (!isPressing) return 0;

    const others = [...held].filter(([holder]) => holder !== claimant).sort(([, a], [, b]) => b - a);
    for (const [holder] of others) {
      // A worker that has died meanwhile has freed its slots itself.
      const ceded = await holder.cede(pool, need).catch(() => 0);
      if (ceded === 0) continue;
      this.add(holder, pool, -ceded);
      return this.claim(claimant, pool, { ...need, waited: undefined }, max, workers);
    }
    return 0;
  }

  giveBack(holder: Holder, pool: PoolName, count: number): void {
    this.add(holder, pool, -count);
  }

  /** For a worker that has ended, and whose claim may yet be under way. */
  free(holder: Holder): void {
    this.ended.add(holder);
    for (const held of this.pools.values()) held.delete(holder);
  }

  private add(holder: Holder, pool: PoolName, change: number): number {
    const held = this.holdersOf(pool);
    const count = (held.get(holder) ?? 0) + change;
    if (count > 0 && !this.ended.has(holder)) held.set(holder, count);
    else held.delete(holder);
    return change;
  }

  private holdersOf({ source, server, extra }: PoolName): Map<Holder, number> {
    const key = JSON.stringify([source, server, extra]);
    const held = this.pools.get(key) ?? new Map<Holder, number>();
    this.pools.set(key, held);
    return held;
  }
}
