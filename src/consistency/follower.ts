// While a replica is too slow for reads to wait for it, waits for it in their place, always for the newest write.
// That keeps its position fresh, and shows when it is quick again.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Replica } from './replica.js';
import type { ReplicaProgress } from './replica-progress.js';

const WAIT_MS = 1000;
const MIN_INTERVAL_MS = 5;
/** With no way to wait in their place, reads try the replica themselves at this interval. */
const RETRY_MS = 2000;

export interface NewestWrite {
  readonly writeNumber: number;
  /** By `performance.now()`. */
  readonly at: number;
}

export interface FollowerAccess {
  maxReadWait(): number;
  newest(): NewestWrite;
  locate(writeNumber: number): Promise<boolean>;
  /** Null if the server answers with an error, and undefined if it does not answer. */
  runWait(replica: Replica, sql: string): Promise<string | null | undefined>;
}

export class Follower {
  private isRunning = false;

  constructor(
    private readonly server: Replica,
    private readonly progress: ReplicaProgress,
    private readonly access: FollowerAccess,
  ) {}

  /** To be called when there is a new write, or the replica has turned out slow. */
  wake(): void {
    if (!this.isRunning && this.isNeeded) void this.run();
  }

  private get isNeeded(): boolean {
    const { server, progress, access } = this;
    return (
      progress.canWait && progress.delay.exceeds(access.maxReadWait()) && server.applied < access.newest().writeNumber
    );
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.isNeeded) {
      const startedAt = performance.now();
      if (await this.follow(this.access.newest())) await pauseUntil(startedAt + MIN_INTERVAL_MS);
      else {
        await pauseUntil(startedAt + RETRY_MS);
        this.progress.delay.forget();
      }
    }
    this.isRunning = false;
  }

  /** False if it could not wait. */
  private async follow({ writeNumber, at }: NewestWrite): Promise<boolean> {
    const { server, progress, access } = this;
    if (!(await access.locate(writeNumber))) return false;
    const since = performance.now();
    while (server.applied < writeNumber) {
      const wait = progress.waitFor(writeNumber, WAIT_MS);
      if (!wait) return true;
      const sentAt = performance.now();
      const value = await access.runWait(server, wait.sql);
      if (value === undefined) return false;
      if (wait.settle(value)) break;
      progress.delay.noteBounds(performance.now() - since, Number.POSITIVE_INFINITY);
      await pauseUntil(sentAt + WAIT_MS);
    }
    const now = performance.now();
    progress.delay.noteBounds(now - since, now - at);
    return true;
  }
}

async function pauseUntil(time: number): Promise<void> {
  if (time > performance.now()) await sleep(time - performance.now(), undefined, { ref: false });
}
