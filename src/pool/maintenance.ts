// Keeps a pool in shape between statements: closes old and surplus connections, pings idle ones and opens spares.

import { COM_PING } from '../protocol/constants.js';
import { commandMessage } from '../protocol/framing.js';
import type { ServerConnection } from './connection.js';
import type { Pool } from './pool.js';
import type { PoolKey } from './pool-key.js';

export const MAINTENANCE_INTERVAL = 250;
/** Keeps a server that refuses logins from being asked four times a second. */
const GROWTH_PAUSE = 5000;
const OVERFLOW_IDLE_TIMEOUT = 1000;

interface Times {
  readonly opened: number;
  used: number;
  checked: number;
  /** The connection's `uses` when it was last looked at. */
  uses: number;
}

export class PoolMaintenance {
  /** What spare connections log in with. None are opened without it. */
  sparePoolKey: PoolKey | undefined;
  private readonly times = new WeakMap<ServerConnection, Times>();
  private growsAfter = 0;
  private validating = 0;

  constructor(private readonly pool: Pool) {}

  run(now: number): void {
    const { pool } = this;
    const { idleTimeout, maxLifetime, validateAfter } = pool.config;
    const minIdle = pool.share?.quota.partOf(pool.config.minIdle) ?? pool.config.minIdle;
    for (const connection of pool.connections) {
      if (now - this.timesOf(connection, now).opened >= maxLifetime) pool.retire(connection);
    }

    const hasIdleWithinMax = pool.idle.some(({ entry }) => !entry.isExtra);
    let spares = 0;
    for (const connection of pool.idle.toReversed()) {
      const { used, checked } = this.timesOf(connection, now);
      if (connection.entry.isExtra) {
        if (now - used >= OVERFLOW_IDLE_TIMEOUT || hasIdleWithinMax) pool.retire(connection);
        continue;
      }
      const isSpare = connection.poolKey.id === this.sparePoolKey?.id && spares++ < minIdle;
      if (!isSpare && now - used >= idleTimeout) pool.retire(connection);
      else if (now - Math.max(used, checked) >= validateAfter) void this.validate(connection, now);
    }
    void this.grow(minIdle - spares - this.validating, now);
  }

  private timesOf(connection: ServerConnection, now: number): Times {
    const times = this.times.get(connection) ?? { opened: now, used: now, checked: now, uses: connection.entry.uses };
    this.times.set(connection, times);
    if (times.uses !== connection.entry.uses) Object.assign(times, { used: now, uses: connection.entry.uses });
    return times;
  }

  private async validate(connection: ServerConnection, now: number): Promise<void> {
    const { pool } = this;
    pool.claim(connection);
    this.validating++;
    this.timesOf(connection, now).checked = now;
    const fail = (): void => connection.link.destroy('it did not answer a ping');
    const timer = setTimeout(fail, pool.config.connectTimeout);
    await connection.run(commandMessage(COM_PING)).catch(fail);
    clearTimeout(timer);
    this.validating--;
    pool.release(connection);
  }

  private async grow(count: number, now: number): Promise<void> {
    const poolKey = this.sparePoolKey;
    if (!poolKey || count <= 0 || now < this.growsAfter) return;
    this.growsAfter = now + GROWTH_PAUSE;
    const hasGrown = await this.pool.grow(poolKey, count).then(
      () => true,
      () => false,
    );
    if (hasGrown) this.growsAfter = 0;
  }
}
