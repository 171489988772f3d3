// Tells which replicas are fresh enough for a read. A mark is an integer that grows with each acknowledged write,
// and a read that needs mark m may use a server whose `applied` is at least m.

import type { Position } from '../dialect/position.js';
import { parseGtids } from '../dialect/position-text.js';
import type { Flavor } from '../dialect/version.js';
import { coalesce } from './coalesce.js';
import { type Bookmark, Ledger } from './ledger.js';
import type { Holding, Method } from './method.js';
import { Progress, type Wait } from './progress.js';
import type { Server } from './server.js';

export type { Wait };

export interface ServerAccess {
  /** The primary's position now, or undefined if it cannot be had. */
  fetchPosition(): Promise<Position | undefined>;
  /** Runs a wait on the monitor's connection to a replica. */
  runWait(replica: Server, sql: string): Promise<string | null | undefined>;
}

export interface PrimarySample {
  /** Differs when another server answers as the primary. */
  readonly identity: string;
  readonly flavor: Flavor;
  readonly method: Method;
  readonly position: Position;
}

const MOST_UNREAD = 256;

export class Freshness {
  /** The mark of the last acknowledged write. It starts at the one for the primary's position at start-up. */
  written = 1;
  /** True when commits report GTIDs, so that a commit without one wrote nothing. */
  reportsCommits = false;
  readonly #access: ServerAccess;
  readonly #entered = new Ledger();
  /** Commits that have their marks and are not in the ledger yet. Reading GTIDs is cheaper for many at a time. */
  readonly #unread: string[] = [];
  readonly #replicas = new Map<Server, Progress>();
  readonly #fetch = coalesce(() => this.#fetchPosition());
  readonly #onTrial = new Set<Server>();
  #primary: PrimarySample | undefined;
  #trialsDue = false;

  constructor(access: ServerAccess) {
    this.#access = access;
  }

  /** Undefined until a primary has been seen. */
  get method(): Method | undefined {
    return this.#primary?.method;
  }

  /** Takes the GTID text of an OK packet, and gives the write's mark. */
  recordCommit(gtid: string): number {
    if (this.#unread.length === MOST_UNREAD) this.#enterCommits();
    this.#unread.push(gtid);
    return this.#record(this.#entered.newest + this.#unread.length);
  }

  /** Something may have been written, at a position that is fetched only if a read needs it before the next check. */
  recordUnknown(): number {
    return this.#record(this.#ledger.addUnknown());
  }

  /** A mark that covers all that the primary committed before this call, for any client. */
  async latest(): Promise<number | undefined> {
    if (!this.#canFetch) return undefined;
    const mark = this.#ledger.addUnknown();
    await this.#fetch();
    return this.#ledger.find(mark)?.since;
  }

  /** Makes the position of `mark` known, and brings each replica's `applied` up to date with it. */
  async locate(mark: number): Promise<boolean> {
    if (this.#ledger.find(mark)) this.#refresh();
    else if (this.#canFetch) await this.#fetch();
    return this.#ledger.find(mark) !== undefined;
  }

  /** Undefined when the mark is not located, or the replica cannot wait or is stuck. */
  waitFor(replica: Server, mark: number): Wait | undefined {
    const progress = this.#replicas.get(replica);
    this.#enterCommits();
    return progress?.stuck ? undefined : progress?.waitFor(mark, 'read');
  }

  /** Its last wait timed out, and it has not caught up since. It can still serve the marks that it has applied. */
  isStuck(replica: Server): boolean {
    return this.#replicas.get(replica)?.stuck ?? false;
  }

  // The rest is for the topology, which feeds in what the monitor finds.

  /** To be taken as a check begins, and handed back with its result. */
  bookmark(): Bookmark {
    this.#ledger.keep();
    return this.#ledger.bookmark();
  }

  observePrimary(sample: PrimarySample, bookmark: Bookmark): void {
    const same = sample.identity === this.#primary?.identity && sample.method === this.#primary.method;
    if (same) this.#ledger.learn(bookmark, sample.position);
    else this.#ledger.rebase(bookmark, sample.position);
    this.#ledger.keep();
    this.#primary = sample;
    this.reportsCommits = sample.method === 'gtid';
    this.#refresh();
  }

  /** Until a primary has been seen or written to, `position` stands in for its position at start-up. */
  presume(position: Position): void {
    if (this.#primary || this.written > 1) return;
    this.#ledger.rebase(this.#ledger.bookmark(), position);
    this.#refresh();
  }

  observeReplica(server: Server, holding: Holding | undefined, bookmark: Bookmark): void {
    const progress = this.#replicas.get(server) ?? new Progress(server, this.#ledger);
    this.#replicas.set(server, progress);
    this.#enterCommits();
    progress.observe(holding, bookmark);
    if (progress.stuck) this.#trialsDue = true;
  }

  /** The server is no longer a replica. */
  release(server: Server): void {
    this.#replicas.get(server)?.observe(undefined, this.#ledger.bookmark());
    this.#replicas.delete(server);
  }

  get #ledger(): Ledger {
    this.#enterCommits();
    return this.#entered;
  }

  #enterCommits(): void {
    for (const gtid of this.#unread) {
      const position = this.reportsCommits && this.#primary ? parseGtids(this.#primary.flavor, gtid) : undefined;
      if (position?.size) this.#entered.addCommit(position);
      else this.#entered.addUnknown();
    }
    this.#unread.length = 0;
  }

  get #canFetch(): boolean {
    return this.method === 'gtid' || this.method === 'coordinates';
  }

  #record(mark: number): number {
    this.written = mark;
    if (this.#trialsDue) {
      this.#trialsDue = false;
      for (const [server, progress] of this.#replicas) void this.#try(server, progress, mark);
    }
    return mark;
  }

  /** Under steady writes no sample finds a replica level with the primary, but a wait shows that it keeps up. */
  async #try(server: Server, progress: Progress, mark: number): Promise<void> {
    if (!progress.stuck || this.#onTrial.has(server)) return;
    this.#onTrial.add(server);
    const wait = (await this.locate(mark)) ? progress.waitFor(mark, 'trial') : undefined;
    wait?.settle(await this.#access.runWait(server, wait.sql));
    this.#onTrial.delete(server);
  }

  async #fetchPosition(): Promise<void> {
    const bookmark = this.#ledger.bookmark();
    const position = await this.#access.fetchPosition();
    if (position) this.#ledger.learn(bookmark, position);
    this.#refresh();
  }

  #refresh(): void {
    for (const progress of this.#replicas.values()) progress.refresh();
  }
}
