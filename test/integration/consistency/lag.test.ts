// Who waits for a replica that lags behind a slow link, and who does not.

import { onTestFinished } from 'vitest';
import { expect, test, until } from '../../support/fixtures.js';
import { contentOf, untilOnReplica } from '../../support/lagging.js';
import { readRow } from '../../support/reading.js';
import { delayReplication } from '../../support/replication-lag.js';

async function staged({ cluster, startProxy, connect }, maxReadWait) {
  await cluster.primary.query('CREATE TABLE shop.quiet (id INT, v INT)');
  const lag = await delayReplication(cluster);
  onTestFinished(lag.end);
  const proxy = await startProxy({ sources: { main: { max_read_wait: maxReadWait, max_lag: '1h' } } });
  const client = await connect({ proxy });
  let v = 100;
  /** Gives whether a replica served the read. */
  const writeAndRead = async () => {
    await client.query('UPDATE t SET v = ? WHERE id = 1', [++v]);
    const row = await readRow(client);
    expect(row.v).toBe(v);
    return row.server !== 1;
  };
  await untilOnReplica(client, 'quiet');
  return { lag, proxy, client, writeAndRead, waits: () => proxy.metric('sluice_freshness_waits_total') };
}

test('each replica costs one wait, other tables stay on replicas, and reads return when the lag ends', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const { lag, client, writeAndRead, waits } = await staged({ cluster, startProxy, connect }, '20ms');
  await until(writeAndRead);
  lag.set(3_600_000);
  const before = await waits();
  for (let i = 0; i < 50; i++) expect(await writeAndRead()).toBe(false);
  expect((await waits()) - before).toBeLessThanOrEqual(cluster.replicas.length);
  await untilOnReplica(client, 'quiet');
  for (let i = 0; i < 20; i++)
    expect([await writeAndRead(), (await contentOf(client, 'quiet')).onReplica]).toEqual([false, true]);

  lag.set(0);
  await until(writeAndRead);
});

test('a user who raises max_read_wait above the lag has reads wait for it', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const { lag, writeAndRead, waits } = await staged({ cluster, startProxy, connect }, '10s');
  lag.set(150);
  for (let i = 0; i < 4; i++) expect(await writeAndRead()).toBe(true);
  expect(await waits()).toBeGreaterThan(0);
});
