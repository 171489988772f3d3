// Conditions of a source that last while a client of any worker causes them.

import type { Flag, Peers } from './peers.js';

export class SourceFlag {
  /** This worker's connections that cause it. */
  private readonly holders = new Set<object>();

  constructor(
    private readonly source: string,
    private readonly flag: Flag,
    private readonly peers: Peers | undefined,
  ) {}

  /** Current as of the last `hearWrites`. */
  get isRaised(): boolean {
    return this.holders.size > 0 || (this.peers?.isFlaggedElsewhere(this.source, this.flag) ?? false);
  }

  note(holder: object, isCausing: boolean): void {
    const { holders } = this;
    if (isCausing === (holders.size > 0 && holders.has(holder))) return;
    if (isCausing) holders.add(holder);
    else holders.delete(holder);
    this.peers?.announceFlag(this.source, this.flag, holders.size > 0);
  }
}
