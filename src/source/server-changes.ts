// Tells from the monitor's checks what was changed on a server, by anyone, that its open connections do not show.

import type { Counters } from '../dialect/status-counters.js';
import type { Server } from '../topology/server.js';

/** Each calls for all that the ones before it call for. `possibly_accounts`: perhaps a password or a default role. */
const CHANGES = ['possibly_accounts', 'schemas', 'globals', 'accounts'] as const;

export type ServerChange = (typeof CHANGES)[number];

export function graverOf(a: ServerChange | undefined, b: ServerChange): ServerChange {
  return a && CHANGES.indexOf(a) > CHANGES.indexOf(b) ? a : b;
}

/** A counter rises as its statement starts. A connection that logged in at once could still get the old state. */
const STATEMENT_TIME_MS = 250;

export class ServerChanges {
  private counters: Counters | undefined;
  private globalsRevision: number | undefined;
  private pending: { readonly change: ServerChange; readonly at: number }[] = [];

  constructor(private readonly server: Server) {}

  /** To be called after a check, and at intervals. Gives each change once, when its statement has had time to end. */
  take(now: number): ServerChange[] {
    const due = this.pending.filter(({ at }) => at <= now).map(({ change }) => change);
    const found = this.find().map((change) => ({ change, at: now + STATEMENT_TIME_MS }));
    this.pending = [...this.pending.filter(({ at }) => at > now), ...found];
    return due;
  }

  private find(): ServerChange[] {
    const { counters, globalsRevision } = this.server;
    if (!counters) return [];
    const before = this.counters ?? counters;
    const globalsHaveChanged = globalsRevision !== (this.globalsRevision ?? globalsRevision);
    this.counters = counters;
    this.globalsRevision = globalsRevision;
    if (counters.accountChanges !== before.accountChanges) return ['accounts'];
    if (globalsHaveChanged) return ['globals'];
    if (counters.schemaChanges !== before.schemaChanges) return ['schemas'];
    return counters.possibleAccountChanges === before.possibleAccountChanges ? [] : ['possibly_accounts'];
  }
}
