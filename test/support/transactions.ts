// Fixtures for tests of split and replayed transactions.

import { test as base } from './sharing.js';

export const RC = 'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED';
export const BEGINNINGS = ['BEGIN', 'SET autocommit = 0'];
export const READ = 'SELECT v, @@server_id AS server FROM t WHERE id = ?';

/** A row's value, and the role of the server that gave it. */
export async function read(client, id = 1, method = 'query') {
  const [[{ v, server }]] = await client[method](READ, [id]);
  return [v, server === 1 ? 'primary' : 'replica'];
}

export async function run(client, ...statements) {
  for (const sql of statements) await client.query(sql);
}

export const test = base.extend({
  /** A proxy in this mode, a client of it, and a stranger who writes through it. Reads wait for their replica. */
  splitting: async ({ startProxy, connect }, use) =>
    use(async (mode, source = {}, more = {}) => {
      const proxy = await startProxy({
        sources: { main: { split_transactions: mode, max_read_wait: '10s', ...source } },
        ...more,
      });
      const [client, stranger] = [await connect({ proxy, multipleStatements: true }), await connect({ proxy })];
      const bump = (id = 1) => stranger.query('UPDATE t SET v = v + 1 WHERE id = ?', [id]);
      return { proxy, client, stranger, bump };
    }),
});
