// A proxy in front of one replica that a test holds back, and reads that say whether it served them.

import { until } from './fixtures.js';
import { noChecks } from './reading.js';
import { lock } from './topology.js';

/** No read waits and no check runs, so a read is on the replica only if that is known to have its tables' writes. */
export const onOneReplica = (cluster, source = {}) =>
  noChecks({ replicas: [cluster.replicas[0].address], max_read_wait: '0ms', ...source });

/** Waits until the proxy knows that the replica has every write, and then holds it. Gives a function that lets it go. */
export async function holdReplica(cluster, ...clients) {
  await cluster.caughtUp();
  for (const client of clients) {
    // A snapshot is of all tables.
    await until(async () => {
      await client.query('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
      const [{ server }] = await client.rows('SELECT @@server_id AS server FROM (SELECT 1) AS one');
      await client.query('COMMIT');
      return server !== 1;
    });
  }
  return lock(cluster.replicas[0], 'FLUSH TABLES WITH READ LOCK');
}

/** All that a table or view with the columns `id` and `v` holds, in one value, and the server that answered. */
export async function contentOf(client, name, method = 'query') {
  const [[{ content, server }]] = await client[method](
    `SELECT CONCAT_WS('/', COUNT(*), SUM(id), SUM(v)) AS content, @@server_id AS server FROM ${name}`,
  );
  return { content: String(content), onReplica: server !== 1 };
}

/** A write counts for all tables until its own have been looked up. */
export function untilOnReplica(client, name, method = 'query') {
  return until(async () => (await contentOf(client, name, method)).onReplica, {
    what: `${name} to be read on the replica`,
  });
}
