// Finds the clients that may hold named locks, so that IS_USED_LOCK() can answer with their ids.

import { textOfLiteral } from '../pool/literals.js';
import { UNNAMED } from '../session/lease.js';
import type { LockHolder } from '../source/peers.js';
import type { Services } from './services.js';

export function namedLockHolders({ clients }: Services, source: string): LockHolder[] {
  return [...clients.all()].flatMap(({ id, session, request }) =>
    [...new Set([...(session?.pinned.leases ?? []), request?.attempt?.lease])].flatMap((lease) => {
      if (lease?.sourceSession.source.name !== source || lease.connection.role !== 'primary' || lease.showsThreadId)
        return [];
      const mayHoldAny = lease.has('routine') || lease === request?.running || lease.has('named_lock', UNNAMED);
      if (!mayHoldAny && !lease.has('named_lock')) return [];
      const names = mayHoldAny
        ? undefined
        : lease.namesOf('named_lock').map((name) => textOfLiteral(name).toLowerCase());
      return { threadId: lease.connection.threadId, clientId: id, names };
    }),
  );
}
