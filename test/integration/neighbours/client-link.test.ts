// A client's link behaves as it would on a server.

import * as p from '../../../src/protocol/constants.js';
import { expect, flavor, until } from '../../support/fixtures.js';
import { test, withPool } from '../../support/sharing.js';
import { bytes } from '../../support/wire.js';

test('a client that shuts its sending side gets the answers to all that it has sent', async ({ proxy, wire }) => {
  const client = await wire({ port: proxy.port });
  const statements = [
    'UPDATE t SET v = 1 + SLEEP(0.1) WHERE id = 1',
    `SELECT v FROM t WHERE id = 1 /* ${'x'.repeat(1_100_000)} */`,
  ];
  client.send(...statements.map((sql) => bytes([p.COM_QUERY], sql)));
  client.socket.end();
  expect([...(await client.results()), ...(await client.results())]).toMatchObject([
    { affected: 1 },
    { rows: [['1']] },
  ]);
  await until(() => client.socket.destroyed);
});

test('a client that stops reading is closed after its net_write_timeout, and frees its connection', async ({
  startProxy,
  connect,
  wire,
}) => {
  const proxy = await startProxy(withPool({ max: 1 }, { replicas: [] }));
  const [stalled, other] = [await wire({ port: proxy.port }), await connect({ proxy })];
  await stalled.query('SET net_write_timeout = 1');
  stalled.socket.pause();
  stalled.send(bytes([p.COM_QUERY], "SELECT REPEAT('x', 1000000) FROM t, t AS a, t AS b, t AS c"));
  await until(() => proxy.metric('sluice_client_bytes_total', { direction: 'sent' }).then((sent) => sent > 1e5));
  expect(await other.value('SELECT COUNT(*) FROM t')).toBe(3);
  expect(proxy.logs).toContainEqual(
    expect.objectContaining({ client: stalled.id, msg: expect.stringContaining('net_write_timeout') }),
  );
});

test('pings reach the connection that a client keeps, and tell when it is gone', async ({ cluster, connect }) => {
  const client = await connect();
  const pings = () => cluster.primary.counter('Com_admin_commands');
  if (flavor === 'mariadb') await client.query('SET idle_transaction_timeout = 1');
  await client.query('BEGIN');
  await client.query('UPDATE t SET v = 0');
  const before = await pings();
  for (let i = 0; i < 8; i++)
    await client.ping().then(() => cluster.primary.query(`DO SLEEP(${flavor === 'mariadb' ? 0.2 : 0})`));
  expect((await pings()) - before).toBeGreaterThanOrEqual(8);
  expect(await client.value('SELECT SUM(v) FROM t')).toBe('0');
  await cluster.primary.query(
    `KILL ${await cluster.primary.value('SELECT trx_mysql_thread_id FROM information_schema.innodb_trx WHERE trx_rows_modified > 0')}`,
  );
  await until(() =>
    client.ping().then(
      () => false,
      ({ errno }) => errno === 1105,
    ),
  );
});
