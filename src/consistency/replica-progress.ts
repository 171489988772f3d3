// One replica's progress through the write log: what it holds, and how to wait for more.

import { covers, NOWHERE, subtract, union } from '../dialect/position.js';
import type { Replica, ReplicaPosition } from './replica.js';
import { ReplicaDelay } from './replica-delay.js';
import type { Bookmark, Checkpoint, WriteLog } from './write-log.js';

export interface Wait {
  /** One statement that gives one value. */
  readonly sql: string;
  /** Takes that value, or undefined after an error. True: the replica has the write number, and `applied` says so. */
  settle(value: string | null | undefined): boolean;
}

export class ReplicaProgress {
  readonly delay = new ReplicaDelay();
  private readonly server: Replica;
  private readonly writeLog: WriteLog;
  private position: ReplicaPosition | undefined;
  private bookmark: Bookmark | undefined;
  /** The furthest checkpoint that a wait or a check has proved. */
  private proof: Checkpoint | undefined;
  /** Grows whenever earlier waits stop proving anything. */
  private term = 0;
  private epoch: number;

  constructor(server: Replica, writeLog: WriteLog) {
    this.server = server;
    this.writeLog = writeLog;
    this.epoch = writeLog.epoch;
  }

  /** Takes what the check that began at `bookmark` found; no holding means that nothing can be relied on. */
  observe(applied: ReplicaPosition | undefined, bookmark: Bookmark): void {
    const fresh = bookmark !== this.bookmark;
    this.position = applied;
    this.bookmark = bookmark;
    if (!applied) this.forget();
    // A sample outranks a proof, since the server may have been reset or restored in between.
    else if (fresh && this.proof && !covers(applied.position, this.proof.position)) this.proof = undefined;
    this.refresh();
  }

  /** Works out `applied` again, after the write log has changed. */
  refresh(): void {
    if (this.epoch !== this.writeLog.epoch) {
      this.epoch = this.writeLog.epoch;
      this.forget();
      this.delay.forget();
    }
    // The write log may later drop the checkpoint that the replica has reached.
    const reached = this.position && this.writeLog.reachedBy(this.held);
    if (reached) this.prove(reached);
    this.server.applied = this.proof?.writeNumber ?? 0;
  }

  get canWait(): boolean {
    return this.position?.wait !== undefined;
  }

  /** Undefined when the write number is not located, or the replica cannot wait. */
  waitFor(writeNumber: number, timeout: number): Wait | undefined {
    const checkpoint = this.writeLog.find(writeNumber);
    const wait = checkpoint && this.position?.wait?.(subtract(checkpoint.position, this.held), timeout);
    if (!wait) return undefined;
    const term = this.term;
    const settle = (value: string | null | undefined) => {
      if (term !== this.term) return false;
      const reached = value != null && wait.reached(value);
      if (reached) this.prove(checkpoint);
      return reached;
    };
    return { sql: wait.sql, settle };
  }

  private get held() {
    return union(this.position?.position ?? NOWHERE, this.proof?.position ?? NOWHERE);
  }

  private prove(checkpoint: Checkpoint): void {
    if (checkpoint.writeNumber > (this.proof?.writeNumber ?? 0)) this.proof = checkpoint;
    this.server.applied = Math.max(this.server.applied, checkpoint.writeNumber);
  }

  private forget(): void {
    this.proof = undefined;
    this.term++;
  }
}
