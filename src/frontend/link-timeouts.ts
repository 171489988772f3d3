// When a client counts as gone: it has stopped reading, or has closed its side of the link and may not be waiting.

import { SWEEP_INTERVAL } from './clients.js';

/** A client that closes its sending side right behind a statement may be waiting for the answer. Later, it has given up. */
const MAX_HALF_CLOSE_DELAY_MS = 1000;
/** TCP does not tell that from a client that has gone, so the statement gets this long to begin its answer. */
const HALF_CLOSE_GRACE_MS = 3000;

/** Times are counted in sweeps. */
export class LinkTimeouts {
  private behindSince: number | undefined;
  private commandSince = 0;

  noteCommand(now: number): void {
    this.commandSince = now;
  }

  noteDrained(): void {
    this.behindSince = undefined;
  }

  /** Whether it has taken nothing of what it was sent for `timeout` milliseconds. */
  hasStalled(isBehind: boolean, timeout: () => number, now: number): boolean {
    this.behindSince = isBehind ? (this.behindSince ?? now) : undefined;
    return this.behindSince !== undefined && (now - this.behindSince) * SWEEP_INTERVAL >= timeout();
  }

  /** For a client whose input ends now, while its command runs. */
  hasGivenUp(now: number): boolean {
    return (now - this.commandSince) * SWEEP_INTERVAL > MAX_HALF_CLOSE_DELAY_MS;
  }

  /** For a client whose input has ended, and whose command has yet to send anything. */
  isPastGrace(now: number): boolean {
    return (now - this.commandSince) * SWEEP_INTERVAL > HALF_CLOSE_GRACE_MS;
  }
}
