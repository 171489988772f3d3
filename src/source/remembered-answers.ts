// What a primary has answered to statements that depend only on the account, the settings and the server's globals.

import { LRUCache } from 'lru-cache';
import type { Pool } from '../pool/pool.js';
import type { PoolKey } from '../pool/pool-key.js';
import type { Settings } from '../pool/settings.js';

const MAX_BYTES = 4 * 1024 * 1024;
const BYTES_PER_ENTRY = 512;

export class RememberedAnswers {
  private readonly answers = new LRUCache<string, object>({ maxSize: MAX_BYTES });

  constructor(private readonly pool: Pool) {}

  /** To be made before the server is asked. After a change to its accounts, schemas or globals, no key is made again. */
  keyOf(poolKey: PoolKey, settings: Settings, question: string): string {
    return `${this.pool.epochs.current} ${poolKey.id} ${settings.id} ${question}`;
  }

  /** A key's question decides the type of its answer. */
  get<Answer extends object>(key: string): Answer | undefined {
    return this.answers.get(key) as Answer | undefined;
  }

  set(key: string, answer: object, bytes = 0): void {
    this.answers.set(key, answer, { size: key.length + bytes + BYTES_PER_ENTRY });
  }

  clear(): void {
    this.answers.clear();
  }
}
