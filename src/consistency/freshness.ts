// Tells which replicas are fresh enough for a read. A write number is an integer that grows with each acknowledged write,
// and a read that needs write number m may use a server whose `applied` is at least m.

import type { Position } from '../dialect/position.js';
import { parseGtids } from '../dialect/position-text.js';
import type { Flavor } from '../dialect/version.js';
import { coalesce } from './coalesce.js';
import type { Method, Replica, ReplicaPosition } from './replica.js';
import { ReplicaProgress, type Wait } from './replica-progress.js';
import { type Bookmark, WriteLog } from './write-log.js';

export type { Wait };

export interface ServerAccess {
  /** The primary's position now, or undefined if it cannot be had. */
  fetchPosition(): Promise<Position | undefined>;
  /** Runs a wait on the monitor's connection to a replica. */
  runWait(replica: Replica, sql: string): Promise<string | null | undefined>;
}

export interface PrimarySample {
  /** Differs when another server answers as the primary. */
  readonly identity: string;
  readonly flavor: Flavor;
  readonly method: Method;
  readonly position: Position;
}

const MAX_UNREAD = 256;

export class Freshness {
  /** The number of the last acknowledged write. It starts at the one for the primary's position at start-up. */
  written = 1;
  /** True when commits report GTIDs, so that a commit without one wrote nothing. */
  reportsCommits = false;
  private readonly access: ServerAccess;
  private readonly entered = new WriteLog();
  /** Commits that have their write numbers and are not in the write log yet. Reading GTIDs is cheaper for many at a time. */
  private readonly unread: string[] = [];
  private readonly replicas = new Map<Replica, ReplicaProgress>();
  private readonly fetch = coalesce(() => this.fetchPosition());
  private readonly onTrial = new Set<Replica>();
  private primary: PrimarySample | undefined;
  private trialsDue = false;

  constructor(access: ServerAccess) {
    this.access = access;
  }

  /** Undefined until a primary has been seen. */
  get method(): Method | undefined {
    return this.primary?.method;
  }

  /** Takes the GTID text of an OK packet, and gives the write's number. */
  recordCommit(gtid: string): number {
    if (this.unread.length === MAX_UNREAD) this.enterCommits();
    this.unread.push(gtid);
    return this.record(this.entered.newest + this.unread.length);
  }

  /** Something may have been written, at a position that is fetched only if a read needs it before the next check. */
  recordUnknown(): number {
    return this.record(this.writeLog.addUnknown());
  }

  /** A write number that covers all that the primary committed before this call, for any client. */
  async latest(): Promise<number | undefined> {
    if (!this.canFetch) return undefined;
    const writeNumber = this.writeLog.addUnknown();
    await this.fetch();
    return this.writeLog.find(writeNumber)?.since;
  }

  /** Makes the position of `writeNumber` known, and brings each replica's `applied` up to date with it. */
  async locate(writeNumber: number): Promise<boolean> {
    if (this.writeLog.find(writeNumber)) this.refresh();
    else if (this.canFetch) await this.fetch();
    return this.writeLog.find(writeNumber) !== undefined;
  }

  /** Undefined when the write number is not located, or the replica cannot wait or is stuck. */
  waitFor(replica: Replica, writeNumber: number): Wait | undefined {
    const progress = this.replicas.get(replica);
    this.enterCommits();
    return progress?.stuck ? undefined : progress?.waitFor(writeNumber, 'read');
  }

  /** Its last wait timed out, and it has not caught up since. It can still serve the write numbers that it has applied. */
  isStuck(replica: Replica): boolean {
    return this.replicas.get(replica)?.stuck ?? false;
  }

  // The rest is for the topology, which feeds in what the monitor finds.

  /** To be taken as a check begins, and handed back with its result. */
  bookmark(): Bookmark {
    this.writeLog.keep();
    return this.writeLog.bookmark();
  }

  observePrimary(sample: PrimarySample, bookmark: Bookmark): void {
    const same = sample.identity === this.primary?.identity && sample.method === this.primary.method;
    if (same) this.writeLog.learn(bookmark, sample.position);
    else this.writeLog.rebase(bookmark, sample.position);
    this.writeLog.keep();
    this.primary = sample;
    this.reportsCommits = sample.method === 'gtid';
    this.refresh();
  }

  /** Until a primary has been seen or written to, `position` stands in for its position at start-up. */
  presume(position: Position): void {
    if (this.primary || this.written > 1) return;
    this.writeLog.rebase(this.writeLog.bookmark(), position);
    this.refresh();
  }

  observeReplica(server: Replica, applied: ReplicaPosition | undefined, bookmark: Bookmark): void {
    const progress = this.replicas.get(server) ?? new ReplicaProgress(server, this.writeLog);
    this.replicas.set(server, progress);
    this.enterCommits();
    progress.observe(applied, bookmark);
    if (progress.stuck) this.trialsDue = true;
  }

  /** The server is no longer a replica. */
  release(server: Replica): void {
    this.replicas.get(server)?.observe(undefined, this.writeLog.bookmark());
    this.replicas.delete(server);
  }

  private get writeLog(): WriteLog {
    this.enterCommits();
    return this.entered;
  }

  private enterCommits(): void {
    for (const gtid of this.unread) {
      const position = this.reportsCommits && this.primary ? parseGtids(this.primary.flavor, gtid) : undefined;
      if (position?.size) this.entered.addCommit(position);
      else this.entered.addUnknown();
    }
    this.unread.length = 0;
  }

  private get canFetch(): boolean {
    return this.method === 'gtid' || this.method === 'coordinates';
  }

  private record(writeNumber: number): number {
    this.written = writeNumber;
    if (this.trialsDue) {
      this.trialsDue = false;
      for (const [server, progress] of this.replicas) void this.try(server, progress, writeNumber);
    }
    return writeNumber;
  }

  /** Under steady writes no sample finds a replica level with the primary, but a wait shows that it keeps up. */
  private async try(server: Replica, progress: ReplicaProgress, writeNumber: number): Promise<void> {
    if (!progress.stuck || this.onTrial.has(server)) return;
    this.onTrial.add(server);
    const wait = (await this.locate(writeNumber)) ? progress.waitFor(writeNumber, 'trial') : undefined;
    wait?.settle(await this.access.runWait(server, wait.sql));
    this.onTrial.delete(server);
  }

  private async fetchPosition(): Promise<void> {
    const bookmark = this.writeLog.bookmark();
    const position = await this.access.fetchPosition();
    if (position) this.writeLog.learn(bookmark, position);
    this.refresh();
  }

  private refresh(): void {
    for (const progress of this.replicas.values()) progress.refresh();
  }
}
