// The connections that a pool opens beyond `pool.max` when it is stuck: two for operators, and `pool.overflow` for all.

import type { PoolConfig } from '../config/config.js';
import type { ConnectionRequest } from './wait-queue.js';

export type ExtraKind = 'operator' | 'overflow';

const OPERATOR_CONNECTIONS = 2;
/** How long the pool has to be exhausted before one is opened. */
const OPEN_AFTER: Readonly<Record<ExtraKind, number>> = { overflow: 250, operator: 1000 };

export const maxExtras = (kind: ExtraKind, { overflow }: PoolConfig): number =>
  kind === 'operator' ? OPERATOR_CONNECTIONS : overflow;

/** Counts them over all workers. */
export interface ExtraQuota {
  claimExtra(kind: ExtraKind): Promise<boolean>;
  giveBackExtra(kind: ExtraKind): void;
}

export class ExtraConnections {
  private readonly claimed: Record<ExtraKind, number> = { operator: 0, overflow: 0 };

  constructor(private readonly quota: ExtraQuota | undefined) {}

  /** The kinds that a request may have, after the pool has been stuck for this long. */
  kindsFor({ isUrgent, isBackground, takesAny }: ConnectionRequest, stuckFor: number, config: PoolConfig): ExtraKind[] {
    const kinds: ExtraKind[] = isBackground || takesAny ? [] : isUrgent ? ['overflow', 'operator'] : ['overflow'];
    return kinds.filter((kind) => stuckFor >= OPEN_AFTER[kind] && this.claimed[kind] < maxExtras(kind, config));
  }

  /** The first kind that has a free slot. It has to be given back. */
  async claim(kinds: readonly ExtraKind[], config: PoolConfig): Promise<ExtraKind | undefined> {
    for (const kind of kinds) {
      if (this.claimed[kind] >= maxExtras(kind, config)) continue;
      this.claimed[kind]++;
      if (!this.quota || (await this.quota.claimExtra(kind).catch(() => false))) return kind;
      this.claimed[kind]--;
    }
    return undefined;
  }

  giveBack(kind: ExtraKind): void {
    this.claimed[kind]--;
    this.quota?.giveBackExtra(kind);
  }
}
