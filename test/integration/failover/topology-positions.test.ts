// Marks, positions and waits, on real servers and without the proxy.

import type { Cluster } from '../../../src/sandbox/cluster.js';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import { obstruct, QUICK_MONITOR, replicationSql, watch } from '../../support/topology.js';

const WRITE = 'UPDATE shop.t SET v = v + 1 WHERE id = 1';
/** Checks happen only when a test asks for them. */
const MANUAL = { monitor: { ...QUICK_MONITOR, interval: '1h' }, max_lag: '1h' };

/** Writes on the primary, and gives the GTID that the commit would report. */
async function commit({ primary }: Cluster) {
  if (flavor === 'mariadb') {
    await primary.query(WRITE);
    return String(await primary.value('SELECT @@last_gtid'));
  }
  const before = await primary.value('SELECT @@global.gtid_executed');
  await primary.query(WRITE);
  return String(await primary.value('SELECT GTID_SUBTRACT(@@global.gtid_executed, ?)', [before]));
}

/** Settles a wait with the value as the wire has it, whatever the character set. */
async function run(client, wait) {
  const typeCast = (field) => field.buffer()?.toString('latin1');
  wait.begin();
  const value = await client.query({ sql: wait.sql, rowsAsArray: true, typeCast }).then(
    ([[[first]]]) => first,
    (error) => void expect(error).toMatchObject({ errno: 3024 }),
  );
  return wait.settle(value);
}

test('a wait proves a position, or shows that the replica is slow', async ({ cluster, direct }) => {
  const [slow, quick] = cluster.replicas;
  const { freshness, server, settle } = await watch(cluster, MANUAL);
  const release = await obstruct(slow);
  const mark = freshness.recordCommit(await commit(cluster));
  await quick.catchUpWith(cluster.primary);
  expect(server(quick).applied).toBeLessThan(mark);

  expect(await run(await direct({ port: quick.port }), freshness.waitFor(server(quick), mark))).toBe(true);
  expect(server(quick).applied).toBe(mark);
  expect(await run(await direct({ port: slow.port }), freshness.waitFor(server(slow), mark))).toBe(false);
  await settle();
  expect(freshness.isWorthWaiting(server(slow))).toBe(false);

  await release();
  // No check runs, so only the wait in the readers' place can find these out.
  await until(() => server(slow).applied === mark);
  await until(async () => {
    freshness.recordCommit(await commit(cluster));
    return freshness.isWorthWaiting(server(slow));
  });
});

test("a wait works under a client's settings, and opens no transaction or snapshot", async ({ cluster, direct }) => {
  const [replica] = cluster.replicas;
  const { freshness, server } = await watch(cluster, MANUAL);
  const client = await direct({ port: replica.port });
  const modes = flavor === 'mariadb' ? 'ORACLE,EMPTY_STRING_IS_NULL' : 'ANSI';
  await client.query(`SET sql_mode = '${modes},NO_BACKSLASH_ESCAPES', sql_select_limit = 0, autocommit = 0`);
  await client.query('SET character_set_connection = utf16');
  const waitForWrite = async () => {
    const wait = freshness.waitFor(server(replica), freshness.recordCommit(await commit(cluster)));
    await cluster.caughtUp();
    return run(client, wait);
  };
  expect(await waitForWrite()).toBe(true);
  expect((await client.query('DO 0'))[0].serverStatus & 1).toBe(0);

  await client.query('START TRANSACTION READ ONLY');
  expect([await waitForWrite(), await waitForWrite()]).toEqual([true, true]);
  expect(await client.value('SELECT v FROM t WHERE id = 1 LIMIT 1')).toBe(13);
  await client.query('COMMIT');

  await client.query('SET character_set_results = utf32');
  expect(await waitForWrite()).toBe(true);
});

test("a wait that times out does so by its own limit, not by the client's", async ({ cluster, direct }) => {
  const [replica] = cluster.replicas;
  const { freshness, server } = await watch(cluster, MANUAL);
  const client = await direct({ port: replica.port });
  await client.query(flavor === 'mariadb' ? 'SET max_statement_time = 0.05' : 'SET max_execution_time = 50');
  await replica.hold();
  const { sql } = freshness.waitFor(server(replica), freshness.recordCommit(await commit(cluster)));
  expect(await client.value(sql).catch((error) => error.errno)).toBe(flavor === 'mariadb' ? -1 : 1);
});

test('checks raise `applied` to older marks too, and it drops when the replica is detached', async ({ cluster }) => {
  const [replica] = cluster.replicas;
  const { topology, freshness, server, settle } = await watch(cluster, MANUAL);
  const older = freshness.recordCommit(await commit(cluster));
  await cluster.caughtUp();
  await topology.recheck(topology.primary);
  await replica.hold();
  freshness.recordCommit(await commit(cluster));
  await settle();
  expect(server(replica).applied).toBe(older);
  await replica.detach();
  await settle();
  expect(server(replica).applied).toBe(0);
});

test('latest() covers foreign writes, and an idle primary costs replicas nothing', async ({ cluster }) => {
  const { topology, freshness, settle } = await watch(cluster, MANUAL);
  expect([await freshness.latest(), await freshness.latest()]).toEqual([1, 1]);

  await cluster.pauseReplication();
  await cluster.primary.query(WRITE);
  const selects = await cluster.primary.counter('Com_select');
  const marks = await Promise.all(Array.from({ length: 50 }, () => freshness.latest()));
  expect((await cluster.primary.counter('Com_select')) - selects).toBe(1);
  expect(freshness.written).toBe(1);
  const replicas = cluster.replicas.map((node) => topology.servers.find(({ name }) => name === node.address));
  for (const { applied } of replicas) expect(applied).toBeLessThan(Math.min(...marks));

  await cluster.resumeReplication();
  await cluster.caughtUp();
  await settle();
  const mark = await freshness.latest();
  for (const { applied } of replicas) expect(applied).toBeGreaterThanOrEqual(mark);
});

test('positions are sets: several streams, gaps, and a former primary as replica', async ({ ownCluster, direct }) => {
  const cluster = await ownCluster({ replicas: 1 });
  const [former, successor] = cluster.nodes;
  const mariadb = flavor === 'mariadb';
  const writeInStream = async (number: number) => {
    const foreign = `11111111-2222-3333-4444-555555555555:${number}`;
    await cluster.primary.query(mariadb ? `SET gtid_domain_id = ${number}` : `SET gtid_next = '${foreign}'`);
    await cluster.primary.query(WRITE);
    if (mariadb) return String(await cluster.primary.value('SELECT @@last_gtid'));
    await cluster.primary.query("SET gtid_next = 'AUTOMATIC'");
    return foreign;
  };
  const { topology, freshness, server, settle } = await watch(cluster, MANUAL);
  for (const number of [9, 5]) freshness.recordCommit(await writeInStream(number));
  await cluster.caughtUp();
  await successor.hold();
  const mark = freshness.recordCommit(await writeInStream(7));
  await settle();
  expect(server(successor).applied).toBeLessThan(mark);

  await cluster.promote(successor);
  if (mariadb) {
    // A server that is demoted with current_pos keeps its own transactions out of gtid_slave_pos.
    await former.query('STOP SLAVE; CHANGE MASTER TO MASTER_USE_GTID = current_pos');
    await former.query(`SET GLOBAL gtid_slave_pos = ''; ${replicationSql.startReplica}`);
  }
  await settle();
  expect(topology.primary).toBe(server(successor));
  expect(server(former).applied).toBeGreaterThanOrEqual(mark);
  const wait = freshness.waitFor(server(former), freshness.recordCommit(await writeInStream(3)));
  await until(async () => (await former.value('SELECT v FROM shop.t WHERE id = 1')) === 14);
  expect(await run(await direct({ port: former.port }), wait)).toBe(true);
});

test('while the primary is down, replicas keep the marks that its last check located', async ({ ownCluster }) => {
  const cluster = await ownCluster({ replicas: 1 });
  const [primary, replica] = cluster.nodes;
  const { topology, freshness, server, settle } = await watch(cluster, MANUAL);
  await primary.query(WRITE);
  const mark = freshness.recordUnknown();
  await cluster.caughtUp();
  await topology.recheck(topology.primary);
  await primary.kill();
  await settle();
  expect(topology).toMatchObject({ primary: undefined, replicas: [server(replica)] });
  expect(server(replica).applied).toBe(mark);
  expect(await freshness.latest()).toBeUndefined();
  expect(await freshness.locate(freshness.recordUnknown())).toBe(false);

  // Started now, Sluice has never seen the primary, and knows it by another name than the replica does.
  const late = await watch(cluster, { primary: `localhost:${primary.port}` });
  await late.serving(replica);
  expect(late.server(replica).applied).toBe(late.freshness.written);

  await replica.kill();
  await late.waitFor(() => late.server(replica).applied === 0);
});
