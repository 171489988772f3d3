// Picks the replica for a read, among those that are fit for it.

import type { PoolKey } from '../pool/pool-key.js';
import type { Balancer, Candidate } from './balance.js';

export interface Replica extends Candidate {
  readonly server: { readonly applied: number; readonly tags: readonly string[]; readonly hasOtherSystemZone: boolean };
  refuses(poolKey: PoolKey): boolean;
}

export interface Replicas<Server extends Replica> {
  readonly replicas: readonly Server[];
  readonly balancer: Balancer;
  isWorthWaiting(replica: Server): boolean;
}

export interface ReplicaNeeds<Server> {
  readonly poolKey: PoolKey;
  readonly hints: { readonly tag: string | undefined };
  readonly settings: { readonly usesSystemZone: boolean } | undefined;
  /** Whether the read may wait for a replica to catch up. */
  readonly mayWait: boolean;
  /** Replicas that have failed this read. */
  readonly avoided: readonly Server[];
  /** It has just prepared the statement, and wins over those that are no fresher. */
  readonly preferred: Server | undefined;
}

/** The replica has applied `writeNumber`, or else can be waited for. */
export function selectReplica<Server extends Replica>(
  source: Replicas<Server>,
  needs: ReplicaNeeds<Server>,
  writeNumber: number,
): Server | undefined {
  const { poolKey, hints, settings, mayWait, avoided, preferred } = needs;
  let best: Server | undefined;
  let bestIsFresh = false;
  for (const replica of source.replicas) {
    const { server } = replica;
    const isFresh = server.applied >= writeNumber;
    if (!isFresh && (bestIsFresh || !mayWait || !source.isWorthWaiting(replica))) continue;
    if ((hints.tag !== undefined && !server.tags.includes(hints.tag)) || avoided.includes(replica)) continue;
    if (replica.refuses(poolKey) || (settings?.usesSystemZone && server.hasOtherSystemZone)) continue;
    if (
      best &&
      isFresh === bestIsFresh &&
      replica !== preferred &&
      (best === preferred || !source.balancer.prefers(replica, best))
    )
      continue;
    best = replica;
    bestIsFresh = isFresh;
  }
  return best;
}
