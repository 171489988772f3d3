// The monitor tells a slow server from a dead one, and follows an address that moves.

import { onTestFinished } from 'vitest';
import { listed } from '../../support/accounts.js';
import { expect, flavor, installation, test, until } from '../../support/fixtures.js';
import { answersFromReplica, quickChecks, said } from '../../support/reading.js';
import { relayTo } from '../../support/relay.js';
import { errorOf } from '../../support/sharing.js';
import { QUICK_MONITOR, setGlobal, whileStopped } from '../../support/topology.js';
import { run } from '../../support/transactions.js';

const SEMI_SYNC = {
  mariadb: "SET GLOBAL rpl_semi_sync_master_wait_point = 'AFTER_SYNC'",
  mysql: "INSTALL PLUGIN rpl_semi_sync_source SONAME 'semisync_source.so'",
};

test.for([true, false])(
  'a primary whose commits wait for a semi-synchronous replica is up (GTIDs: %s)',
  async (gtid, { ownCluster, startProxy, connect }) => {
    // Some builds of MySQL look for their plugins in another folder than they have them in.
    const serverArguments = flavor === 'mysql' ? [`--plugin-dir=${installation.basedir}/lib/plugin`] : [];
    const cluster = await ownCluster({ gtid, replicas: 0, serverArguments });
    const { primary } = cluster;
    const isOld = flavor === 'mariadb' || cluster.version.number < 80026;
    const side = isOld ? 'master' : 'source';
    await primary.query(SEMI_SYNC[flavor].replaceAll('source', side));
    const proxy = await startProxy({
      cluster,
      ...quickChecks({ monitor: { ...QUICK_MONITOR, timeout: '500ms' }, failover_wait: '100ms' }),
    });
    const [committer, open] = [await connect({ proxy }), await connect({ proxy })];
    await run(open, 'BEGIN', 'UPDATE t SET v = 0 WHERE id = 2');
    await primary.query(`SET GLOBAL rpl_semi_sync_${side}_timeout = 1500, GLOBAL rpl_semi_sync_${side}_enabled = 1`);
    const started = performance.now();
    await committer.query('UPDATE t SET v = 0 WHERE id = 1');
    expect(performance.now() - started).toBeGreaterThan(1400);
    await open.query('COMMIT');
    expect(said(proxy)).not.toContain('is down');
  },
);

test("writes follow the primary's address to another server, while the old connections stay up", async ({
  ownCluster,
  startProxy,
  connect,
}) => {
  const cluster = await ownCluster({ replicas: 1 });
  const target = { port: cluster.primary.port };
  const endpoint = await relayTo(target);
  const client = await connect({
    proxy: await startProxy({ cluster, ...quickChecks({ primary: endpoint.address, replicas: [] }) }),
  });
  await client.query('UPDATE t SET v = @@server_id');
  await cluster.promote(cluster.replicas[0]);
  target.port = cluster.primary.port;
  await client.query('UPDATE t SET v = @@server_id');
  expect(await client.value('SELECT MIN(v) FROM t')).toBe(cluster.primary.serverId);
});

test('a read-only primary answers what it can at once, and only what it would refuse is held', async ({
  cluster,
  startProxy,
  connect,
}) => {
  await cluster.primary.query('CREATE FUNCTION shop.total() RETURNS INT READS SQL DATA RETURN (SELECT SUM(v) FROM t)');
  const proxy = await startProxy(quickChecks({ failover_wait: '10m' }));
  const [client, manual, writer] = [await connect({ proxy }), await connect({ proxy }), await connect({ proxy })];
  await setGlobal(cluster.primary, 'read_only', 1);
  await until(async () => (await proxy.metric('sluice_source_writable')) === 0);
  await manual.query('SET autocommit = 0');
  expect([await client.value('SELECT total()'), await manual.value('SELECT total()')]).toEqual([60, 60]);
  await run(client, 'CALL two()', 'CREATE TEMPORARY TABLE mine (i INT)', 'INSERT INTO mine VALUES (1)');

  // The function's definer may write on a read-only server.
  const writes = [writer.value('SELECT bump()'), client.query('INSERT INTO b (id) SELECT i FROM mine')];
  await until(async () => (await proxy.metric('sluice_held_statements')) === 2);
  await manual.query('COMMIT');
  await cluster.primary.query('SET GLOBAL read_only = 0');
  expect((await Promise.all(writes))[0]).toBe(11);
  expect(await client.value('SELECT COUNT(*) FROM b')).toBe(1);
});

test("a replica that ignores RDS's own tables serves reads of the others", async ({ cluster, startProxy, connect }) => {
  const [replica] = cluster.replicas;
  const filter = (wild, plain) =>
    flavor === 'mariadb'
      ? `SET GLOBAL replicate_wild_ignore_table = '${wild}', GLOBAL replicate_ignore_table = '${plain}'`
      : `CHANGE REPLICATION FILTER REPLICATE_WILD_IGNORE_TABLE = (${wild.map((each) => `'${each}'`)}), REPLICATE_IGNORE_TABLE = (${plain})`;
  onTestFinished(() => whileStopped(replica, filter([], [])));
  await whileStopped(replica, filter(['mysql.rds_%', 'innodb_memcache.%'], ['mysql.plugin']));
  const proxy = await startProxy(quickChecks({ replicas: [replica.address] }));
  const client = await connect({ proxy });
  expect((await answersFromReplica(client)).v).toBe(10);
  await errorOf(client.query('SELECT * FROM innodb_memcache.containers'));
  expect(await proxy.metric('sluice_statements_total', { reason: 'system_schema' })).toBe(1);
});

test('an instance is not ready until it has logged in, and says why', async ({ cluster, startProxy, connect }) => {
  const monitor = { ...QUICK_MONITOR, password: 'wrong' };
  const proxy = await startProxy({
    ...quickChecks({ monitor }),
    users: [listed({ ...cluster.accounts.app, password: 'wrong' })],
  });
  const answer = await proxy.http('/readyz');
  expect([answer.status, (await answer.json()).reasons]).toEqual([
    503,
    [expect.stringMatching(/^source "main": no login has succeeded; .*Access denied/)],
  ]);
  proxy.rewrite({ users: [listed(cluster.accounts.app)] });
  await proxy.reload();
  await connect({ proxy });
  expect((await proxy.http('/readyz')).status).toBe(200);
});
