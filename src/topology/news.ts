// With several workers there is still one monitor. Its topology tells each check to the workers' topologies.

import type { Position } from '../dialect/position.js';
import type { Election } from './election.js';
import type { Bookmark } from './ledger.js';
import type { Observation } from './observation.js';

export interface News {
  readonly server: string;
  /** Undefined when the monitor's connection broke. */
  readonly observation: Observation | undefined;
  readonly election: Election;
}

export interface CheckOptions {
  /** The address seems to lead to another server now, so the monitor is to connect anew. */
  readonly reconnect?: boolean;
}

/** The work that a topology without connections of its own has done for it. */
export interface RemoteChecks {
  /** Resolves after the news of a check that began after the call. */
  check(server: string, options?: CheckOptions): Promise<void>;
  fetchPosition(): Promise<Position | undefined>;
  runWait(server: string, sql: string): Promise<string | null | undefined>;
}

const MOST_BOOKMARKS = 64;

/** A worker hears of a check only when it is over, and needs a bookmark from before it began. Any older one is safe. */
export class Bookmarks {
  readonly #taken: { readonly at: number; readonly bookmark: Bookmark }[] = [];

  add(bookmark: Bookmark, at: number): void {
    this.#taken.push({ at, bookmark });
    if (this.#taken.length > MOST_BOOKMARKS) this.#taken.splice(1, 1);
  }

  /** A copy, since a check is told from the last by its bookmark. */
  before(time: number): Bookmark | undefined {
    const found = this.#taken.findLast(({ at }) => at <= time);
    return found && { ...found.bookmark };
  }
}
