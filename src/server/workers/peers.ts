// The other workers, as one of them reaches them: through the shared write log, or through the supervisor.

import type { BirpcReturn } from 'birpc';
import type { LoginTurns } from '../../pool/password-turns.js';
import type { Quota } from '../../pool/share.js';
import { SqlError } from '../../protocol/errors.js';
import type { KillOrder, LockHolder, Peers } from '../../source/peers.js';
import type { ServerChange } from '../../source/server-changes.js';
import type { Source } from '../../source/source.js';
import type { Checks } from '../../topology/update.js';
import { SHARED_LOG_FD, type SupervisorCalls, type WorkerCalls } from './calls.js';
import { type OnWrite, SharedWriteLog } from './shared-write-log.js';

export class WorkerPeers implements Peers {
  readonly loginTurns: LoginTurns = {
    begin: (turn) => this.supervisor.beginLogin(turn),
    end: (turn, nextIndex) => void this.supervisor.endLogin.asEvent(turn, nextIndex),
  };
  private readonly sharedLog: SharedWriteLog;
  private readonly sourcesWithWriteLocks = new Set<string>();

  constructor(
    private readonly supervisor: BirpcReturn<SupervisorCalls, WorkerCalls>,
    private readonly sources: () => ReadonlyMap<string, Source>,
    readonly index: number,
    readonly count: number,
  ) {
    this.sharedLog = new SharedWriteLog(SHARED_LOG_FD, index, count);
  }

  /** Counts all that was written before this worker started, by the one that it replaces too. */
  catchUp(): void {
    if (this.sharedLog.takeOver()) this.record(undefined, undefined);
    this.hearWrites();
  }

  checksOf(source: string): Checks {
    const { supervisor } = this;
    return {
      check: (server, options) => supervisor.check(source, server, options),
      fetchPosition: () => supervisor.fetchPosition(source),
    };
  }

  quotaOf(source: string, server: string): Quota {
    const { supervisor, index, count } = this;
    const pool = { source, server, isExtra: false };
    const extras = { source, server, isExtra: true };
    return {
      claim: (need) => supervisor.claim(pool, need),
      giveBack: (slots) => void supervisor.giveBack.asEvent(pool, slots),
      claimExtra: async () => (await supervisor.claim(extras, { count: 1, held: 0, waited: undefined })) > 0,
      giveBackExtra: () => void supervisor.giveBack.asEvent(extras, 1),
      partOf: (total) => Math.floor((total + count - 1 - index) / count),
    };
  }

  announceWrite(source: string, gtid: string | undefined): void {
    this.sharedLog.announceWrite(source, gtid);
  }

  hearWrites(): void {
    this.sharedLog.hearWrites(this.record);
  }

  announceClients(count: number): void {
    this.sharedLog.announceClients(count);
  }

  clientsElsewhere(): number {
    return this.sharedLog.clientsElsewhere();
  }

  clientsElsewhereOf(user: string): Promise<number> {
    return this.supervisor.clientsElsewhereOf(user);
  }

  async kill(order: KillOrder): Promise<void> {
    const refusal = await this.supervisor.kill(order);
    if (refusal) throw SqlError.decode(Buffer.from(refusal));
  }

  announceChange(source: string, change: ServerChange): Promise<void> {
    return this.supervisor.announceChange(source, change);
  }

  announceWriteLock(source: string, isHeld: boolean): void {
    if (isHeld) this.sourcesWithWriteLocks.add(source);
    else this.sourcesWithWriteLocks.delete(source);
    this.sharedLog.announceWriteLocks(this.sourcesWithWriteLocks);
  }

  hasWriteLockElsewhere(source: string): boolean {
    return this.sharedLog.hasWriteLockElsewhere(source);
  }

  namedLockHoldersElsewhere(source: string): Promise<LockHolder[]> {
    return this.supervisor.namedLockHoldersElsewhere(source);
  }

  private readonly record: OnWrite = (name, gtid) => {
    if (name !== undefined) this.sources().get(name)?.hearWrite(gtid);
    else for (const source of this.sources().values()) source.hearWrite(undefined);
  };
}
