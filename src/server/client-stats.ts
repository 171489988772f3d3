// What the clients are doing right now, one by one and in total.

import type { ApplierBlocker, ClientSnapshot } from '../admin/engine.js';
import { digestOf } from '../execution/statement-log.js';
import type { ConnectedClient } from '../frontend/client.js';
import { PIN_REASONS, type PinReason } from '../session/lease.js';
import { isBound } from '../session/transaction.js';
import type { Source } from '../source/source.js';
import { mayWrite } from '../sql/classify.js';
import { Tally } from '../telemetry/tally.js';

export interface ClientStats {
  pinnedClients: number;
  readonly pins: Tally<PinReason>;
  readonly writers: Tally<Source>;
  readonly held: Tally<Source>;
  readonly applierBlockers: [Source, ApplierBlocker][];
}

const secondsSince = (start: number): number => (performance.now() - start) / 1000;

export function clientStats(clients: Iterable<ConnectedClient>): ClientStats {
  const stats: ClientStats = {
    pinnedClients: 0,
    pins: new Tally(),
    writers: new Tally(),
    held: new Tally(),
    applierBlockers: [],
  };
  for (const reason of PIN_REASONS) stats.pins.add(reason, 0);
  for (const client of clients) {
    const { session, request } = client;
    if (!session) continue;
    if (session.pinned.leases.length > 0) stats.pinnedClients++;
    for (const { reasons } of session.pinned.leases) for (const reason of reasons) stats.pins.add(reason);
    if (request?.isHeldBack) stats.held.add(request.sourceSession.source);
    const written = sourceInUse(client);
    if (written) stats.writers.add(written);
    const blocking = session.history?.blocksApplier ? session.transactionLease : undefined;
    if (!blocking) continue;
    const seconds = secondsSince(session.transactionSince);
    const blocker = { client: client.id, user: session.identity.name, server: blocking.backend.server.name, seconds };
    stats.applierBlockers.push([blocking.sourceSession.source, blocker]);
  }
  return stats;
}

/** The source on whose primary the client has work that a switchover would break. */
function sourceInUse({ session, request }: ConnectedClient): Source | undefined {
  const lease = session && isBound(session.transaction) ? session.transactionLease : undefined;
  if (lease?.connection.role === 'primary') return lease.sourceSession.source;
  // A request that has chosen its server is past the pause, even while it waits for a connection.
  if (request?.plan?.backend.role !== 'primary') return undefined;
  const opens = request.session.inTransaction || request.settings?.autocommit === false;
  const writes = request.command.facts.statements.some(mayWrite) || request.plan.decision.reason === 'hidden_write';
  return opens || writes ? request.sourceSession.source : undefined;
}

export function describeClient(client: ConnectedClient): ClientSnapshot {
  const { id, link, session, request } = client;
  const leases = session?.pinned.leases ?? [];
  const backends = [...leases, ...(request?.attempt ? [request.attempt.lease] : [])].map(({ backend }) => backend);
  return {
    id,
    user: session?.identity.name,
    address: link.address,
    tls: link.isTls,
    source: session?.current.source.name,
    schema: session?.facts.schema,
    state: stateOf(client),
    pins: [...new Set(leases.flatMap(({ reasons }) => reasons))],
    servers: [...new Set(backends.map(({ server }) => server.name))],
    transactionSeconds:
      session && session.transaction.phase !== 'none' ? secondsSince(session.transactionSince) : undefined,
    statement: request?.command.executes
      ? { text: digestOf(request.command).text, seconds: secondsSince(request.startedAt) }
      : undefined,
  };
}

function stateOf({ session, request, isBusy }: ConnectedClient): ClientSnapshot['state'] {
  if (!session) return 'login';
  if (isBusy) return request && !request.attempt ? 'waiting' : 'running';
  return session.inTransaction ? 'idle_in_transaction' : 'idle';
}
