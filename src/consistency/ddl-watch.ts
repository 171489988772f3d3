// Tells how far the catalog can be trusted, from the primary's counters of DDL, whoever ran it.

import type { DdlActivity } from '../dialect/ddl-activity.js';
import { coalesce } from './coalesce.js';

/** With the time between two ticks, and that of a look, DDL is noticed within two seconds. */
const INTERVAL_MS = 600;
const TRUST_MS = 1900;
/** While DDL may be running, a definition outlasts one look, and so is older by that much. */
const UNSETTLED_TRUST_MS = 1150;

/**
 * `possible`: DDL that bypassed Sluice may have ended since the last look.
 * `replaced`: a program that Sluice ran may have replaced a table.
 * `rewired`: what a write reaches may have changed, and perhaps changed back.
 */
export type DdlChange = 'possible' | 'replaced' | 'rewired';

export interface DdlEvents {
  fetch(wantsOldest: boolean): Promise<DdlActivity | undefined>;
  /** A look has ended. `isSettled`: no DDL has been running since the last one. */
  looked(change: DdlChange | undefined, isSettled: boolean): void;
}

export class DdlWatch {
  /** Resolves after a look that began after the call. */
  readonly look = coalesce(() => this.runLook());
  /** When the latest look began. All times are by `performance.now()`. */
  lookedAt = Number.NEGATIVE_INFINITY;
  private trustedUntil = Number.NEGATIVE_INFINITY;
  private doubts = 0;
  private doubtsAtLastLook = 0;
  private last: DdlActivity | undefined;
  /** Set while DDL may be running: when it was noticed. Some may be from before the first look. */
  private noticedAt: number | undefined;
  private reportedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly events: DdlEvents) {}

  isTrusted(now: number): boolean {
    return now < this.trustedUntil;
  }

  /** Nothing is trusted until a look has begun after this. `isUrgent`: one is due at once. */
  doubt(isUrgent: boolean): void {
    this.doubts++;
    this.trustedUntil = Number.NEGATIVE_INFINITY;
    if (isUrgent) this.lookedAt = Number.NEGATIVE_INFINITY;
  }

  /** Another server is the primary, or it has restarted, so its counters cannot be compared. */
  forget(): void {
    this.doubt(true);
    this.last = undefined;
  }

  tick(now: number): void {
    if (now - this.lookedAt >= INTERVAL_MS) void this.look();
  }

  private async runLook(): Promise<void> {
    const { doubts, events } = this;
    const startedAt = performance.now();
    this.lookedAt = startedAt;
    const activity = await events.fetch(!this.last || this.noticedAt !== undefined).catch(() => undefined);
    const { last } = this;
    const now = performance.now();
    const isRewired = !activity || activity.rewirings !== last?.rewirings;
    const isNew = isRewired || activity.replacements !== last?.replacements;
    if (isNew) this.noticedAt = now;
    const isRunning = this.noticedAt !== undefined;
    const hasEnded =
      isRunning &&
      activity !== undefined &&
      activity.oldestStatementMs < Math.max(0, startedAt - (this.noticedAt ?? now));
    this.last = activity;
    if (hasEnded) this.noticedAt = undefined;
    if (activity && doubts === this.doubts) this.trustedUntil = startedAt + (isRunning ? UNSETTLED_TRUST_MS : TRUST_MS);
    const followsProgram = isNew && this.doubts !== this.doubtsAtLastLook;
    this.doubtsAtLastLook = doubts;
    const isDue = isNew || hasEnded || (isRunning && now - this.reportedAt >= INTERVAL_MS / 2);
    if (isDue) this.reportedAt = now;
    events.looked(isRewired ? 'rewired' : followsProgram ? 'replaced' : isDue ? 'possible' : undefined, !isRunning);
  }
}
