// DDL on a replica waits for the transactions there that have read its table.

import { formatStatus } from '../../../src/cli/status-tables.js';
import { apiOf } from '../../support/api.js';
import { expect, until } from '../../support/fixtures.js';
import { QUICK_MONITOR } from '../../support/topology.js';
import { read, run, test } from '../../support/transactions.js';

const SCHEMA = `USE shop; CREATE TABLE apart (i INT);
  CREATE FUNCTION total() RETURNS INT READS SQL DATA RETURN (SELECT SUM(v) FROM t)`;

test('split transactions that hold up DDL are moved, idle or busy, and others are left alone', async ({
  cluster,
  splitting,
  connect,
}) => {
  await cluster.primary.query(SCHEMA);
  await cluster.caughtUp();
  const { proxy, client: idle } = await splitting('optimistic', { monitor: QUICK_MONITOR, max_lag: '1h' });
  const [busy, hidden, apart] = [await connect({ proxy }), await connect({ proxy }), await connect({ proxy })];
  await run(idle, 'BEGIN', 'SELECT v FROM t');
  await run(busy, 'SET autocommit = 0', 'SELECT v FROM t');
  await run(hidden, 'BEGIN', 'SELECT * FROM apart', 'SELECT total()');
  await run(apart, 'BEGIN', 'SELECT * FROM apart');

  await cluster.primary.query('ALTER TABLE shop.t ADD COLUMN w INT');
  await until(async () => (await read(busy, 2))[1] === 'primary', { what: 'the busy one to move' });
  await cluster.caughtUp();
  expect([await read(idle), await read(hidden)]).toEqual([
    [10, 'primary'],
    [10, 'primary'],
  ]);
  expect(await apart.value('SELECT MAX(i) IS NULL AND @@server_id <> 1 FROM apart')).toBe(1);
  expect(await proxy.metric('sluice_transaction_moves_total', { cause: 'applier' })).toBe(3);
});

test('a read-only transaction that does is named in the log and the status, and keeps its snapshot', async ({
  cluster,
  splitting,
}) => {
  const { proxy, client, stranger } = await splitting('off', { monitor: QUICK_MONITOR, max_lag: '1h' });
  await client.query('START TRANSACTION READ ONLY');
  await read(client, 1, 'execute');
  await run(stranger, 'UPDATE t SET v = 0', 'DROP TABLE t');

  const record = await until(() => proxy.logs.find(({ msg }) => /read-only transaction holds up/.test(msg)));
  expect(record).toMatchObject({ level: 'warn', client: client.threadId, user: 'app' });
  const status = await apiOf(proxy)('GET /status');
  expect(status.sources[0].transactions.applier_blockers).toMatchObject([
    { client: client.threadId, server: record.server },
  ]);
  expect(formatStatus({ ...status, digests: [], pinned_clients: [] })).toContain(
    `REPLICATION WAITS on ${record.server} for the transaction of client ${client.threadId}`,
  );
  expect(await read(client)).toEqual([10, 'replica']);
  await client.query('COMMIT');
  await cluster.caughtUp();
  expect(await proxy.metric('sluice_applier_blocking_transactions')).toBe(0);
});
