// Fills the catalog in the background: one batch of tables at a time, on one pooled connection to the primary.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalog, CatalogTable, Definition } from '../consistency/catalog.js';
import type { Pool } from '../pool/pool.js';
import type { PoolKey } from '../pool/pool-key.js';
import { type Question, readDefinitions } from './read-definitions.js';

const MAX_BATCH = 32;
const MAX_QUEUED = 1024;
/** The longest that a read waits for its tables' definitions, from when the loader was last idle. */
const MAX_WAIT_MS = 100;
const PAUSE_AFTER_FAILURE_MS = 1000;

export interface LoaderAccess {
  primaryPool(): Pool | undefined;
  /** The monitor's account, which is asked for what a client's own may not see. */
  monitorKey(): PoolKey;
  /** Comes before each batch. */
  prepare(hasNewTable: boolean): Promise<void> | undefined;
  /** Writes to the table reach other tables than it had seemed, or that cannot be ruled out. */
  rewired(table: CatalogTable): void;
  /** The table may no longer depend on these, but what was written to them may have changed it. */
  inherit(table: CatalogTable, formerly: readonly CatalogTable[]): void;
  /** A batch has ended. */
  loaded(hasFailed: boolean): void;
}

export class CatalogLoader {
  /** Resolves when the queue is empty, or when reads should wait no longer. Undefined from then on. */
  brief: Promise<void> | undefined;
  private readonly queue = new Map<CatalogTable, PoolKey>();
  private isRunning = false;
  private pausedUntil = 0;
  /** The catalog's epoch in which the monitor's account could not log in. */
  private monitorFailedIn = -1;

  constructor(
    private readonly catalog: Catalog,
    private readonly access: LoaderAccess,
  ) {}

  /** False if it cannot be done now. */
  request(table: CatalogTable, poolKey: PoolKey): boolean {
    if (this.queue.has(table)) return true;
    if (this.queue.size >= MAX_QUEUED || performance.now() < this.pausedUntil || !this.access.primaryPool())
      return false;
    this.queue.set(table, poolKey);
    if (this.isRunning) return true;
    this.isRunning = true;
    const brief = Promise.race([this.run(), sleep(MAX_WAIT_MS, undefined, { ref: false })]).then(() => {
      if (this.brief === brief) this.brief = undefined;
    });
    this.brief = brief;
    return true;
  }

  private async run(): Promise<void> {
    // The statement's other tables join the batch, and a writer's connection is back in the pool.
    await new Promise(setImmediate);
    for (const [, poolKey] of this.queue) {
      const batch = [...this.queue].flatMap(([table, key]) => (key === poolKey ? table : [])).slice(0, MAX_BATCH);
      const unanswered = await this.load(batch, poolKey).catch(() => batch);
      for (const table of batch) this.queue.delete(table);
      for (const table of unanswered) this.access.rewired(table);
      if (unanswered.length > 0) this.pausedUntil = performance.now() + PAUSE_AFTER_FAILURE_MS;
      else for (const table of batch) this.requestReach(table, poolKey);
      this.access.loaded(unanswered.length > 0);
    }
    this.isRunning = false;
  }

  /** Asks for the tables that this one has turned out to lead to. */
  private requestReach(start: CatalogTable, poolKey: PoolKey): void {
    for (const table of this.catalog.reachOf(start, 'reads').tables) {
      if (table !== start && this.catalog.wantsLookup(table, 'reads', poolKey.user)) this.request(table, poolKey);
    }
  }

  /** Returns the tables that got no answer. */
  private async load(tables: readonly CatalogTable[], poolKey: PoolKey): Promise<CatalogTable[]> {
    const { catalog, access } = this;
    await access.prepare(tables.some(({ definition }) => !definition));
    const { epoch } = catalog;
    const questions = tables.map(({ schema, name, isWritten }) => ({ schema, name, wantsTriggers: isWritten }));
    const answers = await this.ask(questions, poolKey);
    await this.completeAsMonitor(questions, answers, poolKey);
    return tables.filter((table, i) => {
      const answer = answers[i];
      // If it has been written meanwhile, the account has yet to be asked for its triggers.
      const account = questions[i]?.wantsTriggers === table.isWritten ? poolKey.user : undefined;
      const formerly = table.definition && catalog.reachOf(table, 'reads').tables;
      const isRewired = answer && catalog.define(table, answer, epoch, account);
      if (isRewired && formerly) access.inherit(table, formerly);
      if (isRewired) access.rewired(table);
      return !answer;
    });
  }

  private async completeAsMonitor(
    questions: readonly Question[],
    answers: (Definition | undefined)[],
    asked: PoolKey,
  ): Promise<void> {
    const hidden = questions.filter((_, i) => answers[i]?.isHidden);
    if (hidden.length === 0 || this.monitorFailedIn === this.catalog.epoch) return;
    const monitor = this.access.monitorKey();
    if (monitor.user === asked.user) return;
    const more = await this.ask(hidden, monitor, { keeps: false }).catch(() => {
      this.monitorFailedIn = this.catalog.epoch;
    });
    for (const [i, question] of hidden.entries()) {
      const answer = more?.[i];
      if (answer && !answer.isHidden) answers[questions.indexOf(question)] = answer;
    }
  }

  private async ask(
    questions: readonly Question[],
    poolKey: PoolKey,
    { keeps = true } = {},
  ): Promise<(Definition | undefined)[]> {
    const pool = this.access.primaryPool();
    if (!pool) throw new Error('there is no primary');
    const request = { poolKey, session: this, settings: undefined, isUrgent: false, isBackground: true };
    const connection = pool.take(request) ?? (await pool.acquire(request));
    try {
      return await readDefinitions(connection, questions);
    } finally {
      if (!keeps) pool.retire(connection);
      pool.release(connection);
    }
  }
}
