// An estimate of how long a write takes to reach one replica. All times are in milliseconds.

/** One slow wait may be the machine's hiccup. The estimate rises when this many in a row were slow. */
const SAMPLES = 3;
/** How long a replica is distrusted after a read's wait for it has timed out. */
const TIMEOUT_MEMORY_MS = 10_000;

export class ReplicaDelay {
  private estimate = 0;
  private samples: number[] = Array(SAMPLES).fill(0);
  /** The oldest wait of a read that is still going on. One whose connection is lost is never seen to end. */
  private ongoing: { readonly since: number; readonly until: number } | undefined;
  private timedOutAt = Number.NEGATIVE_INFINITY;

  /** Whether a wait is expected to take `patience` or longer. */
  exceeds(patience: number): boolean {
    if (this.estimate >= patience) return true;
    if (!this.ongoing) return false;
    const now = performance.now();
    return now - this.ongoing.since > patience && now < this.ongoing.until;
  }

  get hasTimedOutLately(): boolean {
    return performance.now() - this.timedOutAt < TIMEOUT_MEMORY_MS;
  }

  /** Returns the time. */
  noteReadWaits(timeout: number): number {
    const now = performance.now();
    if (!this.ongoing || now >= this.ongoing.until) this.ongoing = { since: now, until: now + 2 * timeout };
    return now;
  }

  noteReadWaited(waited: number): void {
    this.ongoing = undefined;
    this.samples = [...this.samples.slice(1), waited];
    this.estimate = Math.max(this.estimate, Math.min(...this.samples));
  }

  noteReadTimedOut(timeout: number): void {
    this.ongoing = undefined;
    this.timedOutAt = performance.now();
    this.estimate = Math.max(this.estimate, timeout);
  }

  /** A write took at least as long as it was waited for, and at most as long as it was old when it had arrived. */
  noteBounds(waited: number, age: number): void {
    this.estimate = Math.min(Math.max(this.estimate, waited), age);
    this.samples = this.samples.map((sample) => Math.min(sample, this.estimate));
  }

  forget(): void {
    this.noteBounds(0, 0);
  }
}
