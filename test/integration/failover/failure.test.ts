// What clients of the proxy see when servers and connections fail.

import type { Cluster } from '../../../src/sandbox/cluster.js';
import type { SandboxNode } from '../../../src/sandbox/node.js';
import { expect, test, until } from '../../support/fixtures.js';
import { answersFromReplica, quickChecks, readRow, running, said } from '../../support/reading.js';
import { relayTo } from '../../support/relay.js';
import { lock, obstruct, QUICK_MONITOR, replicationSql } from '../../support/topology.js';

const IMPATIENT = { ...QUICK_MONITOR, timeout: '1s' };
const READ = 'SELECT v, @@server_id AS server FROM t WHERE id = 1';

const errorOf = (promise) => promise.then(() => undefined).catch((error) => error);

/** Makes reads of `t` on that node wait, so that a fault can catch one in the middle. */
const blockReads = (node: SandboxNode) => lock(node, 'LOCK TABLES shop.t WRITE');

const countOf = ({ primary }: Cluster, v: number) => primary.value('SELECT COUNT(*) FROM shop.t WHERE v = ?', [v]);

test.for([
  ['is killed', 'query', (replica) => replica.kill()],
  ['freezes', 'query', (replica) => replica.freeze()],
  ['freezes', 'execute', (replica) => replica.freeze()],
  ['is cut off', 'query', (_, relay) => relay.cut()],
  ['is cut off', 'execute', (_, relay) => relay.cut()],
])(
  'a read whose replica %s is run again elsewhere (%s)',
  async ([, method, fail], { cluster, startProxy, connect }) => {
    const [replica] = cluster.replicas;
    const relay = await relayTo(replica);
    const client = await connect({
      proxy: await startProxy(quickChecks({ replicas: [relay.address], monitor: IMPATIENT })),
    });
    await answersFromReplica(client);
    await client[method](READ);
    const release = await blockReads(replica);
    const read = client[method](READ);
    await running(replica, 'FROM t');
    await fail(replica, relay);
    if (replica.state === 'running') await release();
    const [[row]] = await read;
    expect(row.v).toBe(10);
    expect((await readRow(client)).v).toBe(10);
  },
);

test('a read-only transaction that loses its replica ends with an error', async ({ cluster, connect }) => {
  const client = await connect();
  await client.query('START TRANSACTION READ ONLY');
  const replica = cluster.nodes[(await readRow(client)).server - 1];
  await lock(replica, 'LOCK TABLES shop.b WRITE');
  const read = errorOf(client.query('SELECT id FROM b'));
  await replica.query(`KILL ${await running(replica, 'FROM b')}`);
  expect(await read).toBeInstanceOf(Error);
  expect(await errorOf(client.query('SELECT 1'))).toBeInstanceOf(Error);
});

test('a write whose answer is lost is not run again', async ({ cluster, startProxy, connect, direct }) => {
  const relay = await relayTo(cluster.primary);
  const client = await connect({ proxy: await startProxy(quickChecks({ primary: relay.address })) });
  const gate = await direct();
  await gate.query('LOCK TABLES t WRITE');
  const write = errorOf(client.query('INSERT INTO t (v) VALUES (77)'));
  await running(cluster.primary, 'INSERT');
  relay.stall();
  await gate.query('UNLOCK TABLES');
  await until(() => countOf(cluster, 77));
  relay.cut();

  expect((await write).message).toMatch(/^sluice:/);
  expect(await errorOf(client.query('SELECT 1'))).toBeInstanceOf(Error);
  expect(await countOf(cluster, 77)).toBe(1);
});

test('an idle client outlives its server connection, and is told no wrong insert id', async ({ cluster, connect }) => {
  const client = await connect();
  const [{ insertId }] = await client.query('INSERT INTO t (v) VALUES (77)');
  const connections = "SELECT id AS id FROM information_schema.processlist WHERE user = 'app'";
  const ids = (await cluster.primary.query(connections)).map(({ id }) => id);
  for (const id of ids) await cluster.primary.query(`KILL ${id}`);
  await until(async () => (await cluster.primary.query(`${connections} AND id IN (?)`, [ids])).length === 0);

  const answer = await client.value('SELECT LAST_INSERT_ID()').catch((error) => error.message);
  expect(String(answer)).toMatch(new RegExp(`^${insertId}$|^sluice:`));
  await client.query('INSERT INTO t (v) VALUES (78)');
  expect(await client.value('SELECT LAST_INSERT_ID()')).toBe(insertId + 1);
});

test('a read finishes on a replica that passes max_lag, and new ones go elsewhere', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const [replica] = cluster.replicas;
  const proxy = await startProxy(
    quickChecks({ replicas: [replica.address], max_lag: '200ms', consistency: 'eventual' }),
  );
  const [patient, other] = [await connect({ proxy }), await connect({ proxy })];
  const release = await blockReads(replica);
  const read = readRow(patient);
  await running(replica, 'FROM t');
  await other.query('UPDATE t SET v = 21 WHERE id = 2');
  await until(() => /lags by more than max_lag/.test(said(proxy)));
  expect(await proxy.metric('sluice_replica_lag_seconds', { server: replica.address })).toBeGreaterThanOrEqual(0.2);
  expect((await readRow(other)).server).toBe(1);
  await release();
  expect(await read).toEqual({ v: 10, server: replica.serverId });
  expect((await answersFromReplica(other)).server).toBe(replica.serverId);
});

test('a replica that is detached, or whose checks time out, serves no reads', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const [detached, silent] = cluster.replicas;
  const relay = await relayTo(silent);
  const replicas = [detached.address, relay.address];
  const proxy = await startProxy(quickChecks({ replicas, monitor: IMPATIENT, consistency: 'eventual' }));
  const client = await connect({ proxy });
  await detached.detach();
  relay.stall();
  await until(async () => (await proxy.metric('sluice_server_up', { server: relay.address })) === 0);
  await until(() => /from no server/.test(said(proxy)));
  for (let i = 0; i < 20; i++) expect((await readRow(client)).server).toBe(1);
  relay.flow();
  expect((await answersFromReplica(client)).server).toBe(silent.serverId);
});

test('a write that finds no primary within failover_wait is refused, and its client stays', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const client = await connect({ proxy: await startProxy(quickChecks({ failover_wait: '200ms' })) });
  await cluster.primary.query('SET GLOBAL read_only = ON');
  expect((await errorOf(client.query('INSERT INTO t (v) VALUES (77)'))).message).toMatch(/read.only/);
  expect((await readRow(client)).v).toBe(10);
  await cluster.primary.query('SET GLOBAL read_only = OFF');
  await client.query('INSERT INTO t (v) VALUES (77)');
  expect(await countOf(cluster, 77)).toBe(1);
});

test('a switchover costs autocommit clients nothing, and a pinned one its connection', async ({
  ownCluster,
  startProxy,
  connect,
}) => {
  const cluster = await ownCluster();
  const [old, successor] = cluster.nodes;
  const proxy = await startProxy({ cluster, ...quickChecks({ failover_wait: '60s' }) });
  const [plain, pinned] = [await connect({ proxy }), await connect({ proxy })];
  await pinned.query('CREATE TEMPORARY TABLE scratch (id INT)');

  let [inserts, switched] = [0, false];
  const plainLoop = async () => {
    while (!switched) {
      await plain[inserts % 2 ? 'execute' : 'query']('INSERT INTO t (v) VALUES (?)', [77]);
      expect(await plain.value('SELECT COUNT(*) FROM t WHERE v = 77')).toBe(++inserts);
    }
  };
  const refusals = [];
  const pinnedLoop = () =>
    until(async () => {
      const error = await errorOf(pinned.query('INSERT INTO t (v) VALUES (78)'));
      if (error?.errno === 1290) refusals.push(error);
      return error?.fatal;
    });
  const switchOver = async () => {
    await until(() => inserts > 5);
    await cluster.promote(successor);
    const before = inserts;
    await until(() => inserts > before + 5).finally(() => (switched = true));
  };
  await Promise.all([plainLoop(), pinnedLoop(), switchOver()]);

  expect(refusals.length).toBeLessThanOrEqual(1);
  expect(await countOf(cluster, 77)).toBe(inserts);
  await until(async () => (await readRow(plain)).server === old.serverId);
});

test('through a crash, reads and logins go on, writes wait, and lost writes are not waited for', async ({
  ownCluster,
  startProxy,
  connect,
}) => {
  const cluster = await ownCluster();
  const [old, successor, sibling] = cluster.nodes;
  const proxy = await startProxy({ cluster, ...quickChecks({ failover_wait: '60s', max_lag: '1h' }) });
  const ready = async () => (await proxy.http('/readyz')).status;
  const [writer, inTransaction] = [await connect({ proxy }), await connect({ proxy })];
  await writer.query('UPDATE t SET v = 7 WHERE id = 1');
  await cluster.caughtUp();
  await inTransaction.query('BEGIN');
  await inTransaction.query('INSERT INTO t (v) VALUES (66)');
  await inTransaction.query('UPDATE t SET v = 21 WHERE id = 2');
  const unanswered = errorOf((await connect({ proxy })).query('UPDATE t SET v = 22 WHERE id = 2'));
  await running(old, 'v = 22');

  await old.kill();
  await until(async () => (await ready()) === 503);
  expect(await unanswered).toBeInstanceOf(Error);
  expect(await errorOf(inTransaction.query('COMMIT'))).toBeInstanceOf(Error);
  const newcomer = await connect({ proxy });
  await newcomer.query('SET NAMES utf8mb4');
  expect(await newcomer.value('SELECT @@max_allowed_packet')).toBeGreaterThan(0);
  expect((await readRow(newcomer)).v).toBe(7);
  const waiting = writer.query('UPDATE t SET v = 8 WHERE id = 1');
  await old.restart();
  await waiting;
  await cluster.caughtUp();

  for (const replica of cluster.replicas) await replica.query(`${replicationSql.stopReplica} IO_THREAD`);
  for (const v of [9, 10, 11]) await writer.query(`UPDATE t SET v = ${v} WHERE id = 1`);
  await old.kill();
  await until(async () => (await ready()) === 503);
  const write = newcomer.query('INSERT INTO t (v) VALUES (77)');
  await cluster.promote(successor);
  await write;
  expect(await ready()).toBe(200);
  expect(await answersFromReplica(writer, cluster)).toEqual({ v: 8, server: sibling.serverId });
  expect([await countOf(cluster, 66), await countOf(cluster, 77)]).toEqual([0, 1]);

  await old.setReadOnly(false);
  await old.restart();
  await until(() => proxy.metric('sluice_server_up', { server: old.address }));
  await writer.query('INSERT INTO t (v) VALUES (77)');
  expect(await countOf(cluster, 77)).toBe(2);
  for (let i = 0; i < 20; i++) expect((await readRow(writer)).v).toBe(8);
});

test('while the primary is down, a replica that lacks a write gives no stale read', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const [behind] = cluster.replicas;
  const relay = await relayTo(cluster.primary);
  const source = { primary: relay.address, replicas: [behind.address], failover_wait: '200ms', monitor: IMPATIENT };
  const proxy = await startProxy(quickChecks({ ...source, max_lag: '1h' }));
  const client = await connect({ proxy });
  const release = await obstruct(behind);
  await client.query('UPDATE t SET v = 7 WHERE id = 1');
  relay.stall();
  await until(async () => (await proxy.http('/readyz')).status === 503);
  expect((await errorOf(readRow(client)))?.message).toMatch(/^sluice:/);
  await release();
  expect(await until(() => readRow(client).catch(() => undefined))).toEqual({ v: 7, server: behind.serverId });
});

test('Sluice starts while servers are down, and /readyz says so', async ({ ownCluster, startProxy, connect }) => {
  const cluster = await ownCluster({ replicas: 1 });
  const [primary, replica] = cluster.nodes;
  await Promise.all([primary.kill(), replica.kill()]);
  const proxy = await startProxy({ cluster, ...quickChecks({ failover_wait: '60s' }) });
  const readiness = await proxy.http('/readyz');
  expect(readiness.status).toBe(503);
  expect(await readiness.text()).toContain(`${primary.address} is down`);
  expect((await proxy.http('/healthz')).status).toBe(200);

  await replica.restart();
  await until(() => /serves reads/.test(said(proxy)));
  const client = await connect({ proxy });
  expect(await readRow(client)).toEqual({ v: 10, server: replica.serverId });
  const write = client.query('UPDATE t SET v = 7 WHERE id = 1');
  await primary.restart();
  await write;
  expect((await readRow(client)).v).toBe(7);
  expect((await proxy.http('/readyz')).status).toBe(200);
});
