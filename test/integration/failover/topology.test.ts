// Roles, rotation and election, on real servers and without the proxy.

import { expect, flavor, test } from '../../support/fixtures.js';
import { relayTo } from '../../support/relay.js';
import { obstruct, replicationSql, repoint, sourceConfig, watch, whileStopped } from '../../support/topology.js';

const WRITE = 'UPDATE shop.t SET v = v + 1 WHERE id = 1';

test('a healthy cluster is known when start() resolves', async ({ cluster }) => {
  const { topology, server, changes } = await watch(cluster);
  expect(topology).toMatchObject({ writable: true, problem: undefined, failovers: 0 });
  expect(topology.primary).toBe(server(cluster.primary));
  expect(topology.replicas).toEqual(cluster.replicas.map(server));
  for (const replica of topology.replicas) expect(replica).toMatchObject({ up: true, lagSeconds: 0, applied: 1 });
  expect(changes.at(-1)).toBe(cluster.primary.address);
});

test('roles come from the servers, not from the order in the file', async ({ cluster }) => {
  const [first, second] = cluster.replicas;
  const replicas = [second.address, cluster.primary.address];
  const { topology } = await watch(cluster, { primary: first.address, replicas });
  expect(topology.primary.name).toBe(cluster.primary.address);
  expect(topology.replicas).toHaveLength(2);
});

test('a replica that is held, cut off or detached leaves the rotation, and returns on its own', async ({ cluster }) => {
  const [faulty, healthy] = cluster.replicas;
  const { server, serving } = await watch(cluster);
  const faults = [
    [() => faulty.hold(), () => faulty.resume(), /not applying/],
    [() => faulty.query(`${replicationSql.stopReplica} IO_THREAD`), () => faulty.resume(), /not receiving/],
    [() => faulty.detach(), () => cluster.attach(faulty), /not applying|not receiving|from no server/],
  ] as const;
  for (const [inflict, repair, problem] of faults) {
    await inflict();
    await serving(healthy);
    expect(server(faulty).problem).toMatch(problem);
    await repair();
    await serving(faulty, healthy);
  }
});

test('a replica that lags by more than max_lag leaves, and its lag is shown', async ({ cluster }) => {
  const [slow, healthy] = cluster.replicas;
  const { server, serving, waitFor } = await watch(cluster, { max_lag: '300ms' });
  const release = await obstruct(slow);
  await cluster.primary.query(WRITE);
  await waitFor(() => server(slow).lagSeconds > 0.3);
  await serving(healthy);
  await release();
  await serving(slow, healthy);
  expect(server(slow).lagSeconds).toBe(0);
});

test('a replica whose receiver is stalled leaves, though it reports no lag', async ({ cluster }) => {
  const [stalled, healthy] = cluster.replicas;
  const relay = await relayTo(cluster.primary);
  await repoint(stalled, relay);
  const { serving } = await watch(cluster, { max_lag: '300ms' });
  await serving(stalled, healthy);

  relay.stall();
  await cluster.primary.query(WRITE);
  await serving(healthy);
  const [status] = await stalled.query(replicationSql.replicaStatus);
  expect(String(status.Seconds_Behind_Master ?? status.Seconds_Behind_Source)).toBe('0');
  relay.flow();
  await serving(stalled, healthy);
  await cluster.attach(stalled);
});

test('a chained replica serves only while every link of its chain works', async ({ cluster }) => {
  const [middle, last] = cluster.replicas;
  await repoint(last, middle);
  const { serving, server } = await watch(cluster);
  await serving(middle, last);
  await middle.hold();
  await serving();
  expect(server(last).problem).toBe(`${middle.address} is not applying changes`);
  await middle.resume();
  await serving(middle, last);
  await cluster.attach(last);
});

test('a replica of a server that is not listed serves no reads', async ({ cluster }) => {
  const [unlisted, replica] = cluster.replicas;
  await repoint(replica, unlisted);
  const { topology, server } = await watch(cluster, { replicas: [replica.address] });
  expect(topology).toMatchObject({ writable: true, replicas: [] });
  expect(server(replica)).toMatchObject({ up: true, applied: 0 });
  expect(server(replica).problem).toMatch(/does not lead to the primary/);
  await cluster.attach(replica);
});

test('a replica with replication filters serves no reads', async ({ cluster }) => {
  const [filtered, healthy] = cluster.replicas;
  const filter = (tables: string) =>
    whileStopped(
      filtered,
      flavor === 'mariadb'
        ? `SET GLOBAL replicate_ignore_table = '${tables}'`
        : `CHANGE REPLICATION FILTER REPLICATE_IGNORE_TABLE = (${tables})`,
    );
  const { server, serving, waitFor } = await watch(cluster);
  try {
    await filter('shop.b');
    await waitFor(() => server(filtered).problem?.includes('Replicate_Ignore_Table'));
    await serving(healthy);
    expect(server(filtered).applied).toBe(0);
  } finally {
    await filter('');
  }
  await serving(filtered, healthy);
});

test('writable replicas do not rival the primary, even when one is detached', async ({ cluster }) => {
  const [detached, attached] = cluster.replicas;
  await detached.detach();
  for (const replica of cluster.replicas) await replica.query('SET GLOBAL read_only = OFF');
  const { topology, server } = await watch(cluster);
  expect(topology.primary).toBe(server(cluster.primary));
  expect(topology.replicas).toEqual([server(attached)]);
});

test('two candidates that nobody follows hold writes until one is read-only', async ({ cluster }) => {
  const [rival] = cluster.replicas;
  await rival.detach();
  await rival.query('SET GLOBAL read_only = OFF');
  const { topology, server, logs } = await watch(cluster, { replicas: [rival.address] });
  expect(topology).toMatchObject({ primary: undefined, writable: false });
  expect(logs.join('\n')).toMatch(/could each be the primary; set read_only/);
  await rival.query('SET GLOBAL read_only = ON');
  expect(await topology.until(() => topology.writable, 20_000)).toBe(true);
  expect(topology.primary).toBe(server(cluster.primary));
});

test('a replica that was detached earlier is elected only when the file names it', async ({ cluster }) => {
  const [detached, attached] = cluster.replicas;
  const { topology, server, settle } = await watch(cluster);
  await detached.detach();
  await detached.query('SET GLOBAL read_only = OFF');
  await settle();
  await cluster.primary.query('SET GLOBAL read_only = ON');
  await settle();
  expect(topology).toMatchObject({ primary: server(cluster.primary), writable: false });
  expect(topology.problem).toMatch(/is read-only/);
  expect(await topology.until(() => topology.writable, 10)).toBe(false);

  const replicas = [cluster.primary.address, attached.address];
  await topology.reconfigure(sourceConfig(cluster, { primary: detached.address, replicas }));
  expect(topology).toMatchObject({ primary: server(detached), writable: true, replicas: [] });
});

test('reconfigure() keeps the servers that stay, and checks the new ones', async ({ cluster }) => {
  const [first, second] = cluster.replicas;
  const { topology, server, serving } = await watch(cluster, { replicas: [first.address] });
  const kept = server(first);
  const replicas = [{ address: first.address, weight: 3, tags: ['reports'] }, second.address];
  await topology.reconfigure(sourceConfig(cluster, { replicas }));
  expect(server(first)).toBe(kept);
  expect(kept).toMatchObject({ weight: 3, tags: ['reports'] });
  expect(server(second).up).toBe(true);
  await serving(first, second);

  await topology.reconfigure(sourceConfig(cluster, { replicas: [second.address] }));
  expect(topology.replicas).toEqual([server(second)]);
  expect(kept.applied).toBe(0);
});

test('after a crash that lost transactions, only the new primary and its followers count', async ({ ownCluster }) => {
  const cluster = await ownCluster();
  const [old, successor, sibling] = cluster.nodes;
  const { topology, freshness, server, serving, settle, waitFor } = await watch(cluster);
  for (const replica of cluster.replicas) await replica.query(replicationSql.stopReplica);
  for (let i = 0; i < 5; i++) await old.query(WRITE);
  const lost = freshness.recordUnknown();
  expect(await freshness.locate(lost)).toBe(true);
  await old.kill();
  await waitFor(() => !topology.primary);
  expect(topology.problem).toMatch(/is down/);
  expect(server(sibling).applied).toBeLessThan(lost);

  await successor.detach();
  await successor.setReadOnly(false);
  await waitFor(() => topology.writable);
  await settle();
  expect(topology).toMatchObject({ primary: server(successor), failovers: 1, replicas: [] });
  expect(server(sibling).problem).toMatch(/does not lead to the primary/);

  await sibling.follow(successor);
  await serving(sibling);
  expect(server(sibling).applied).toBeGreaterThanOrEqual(lost);

  // The former primary comes back writable, and is not used even when the new one fails.
  await old.restart();
  await successor.setReadOnly(true);
  await settle();
  expect(server(old)).toMatchObject({ up: true, applied: 0 });
  expect(topology).toMatchObject({ primary: server(successor), writable: false, failovers: 1 });
});
