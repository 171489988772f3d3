// What `sluice check` finds in the roles and the replication of real servers.

import { problem, run } from '../../support/check.js';
import { expect, flavor, test } from '../../support/fixtures.js';
import { relayTo } from '../../support/relay.js';
import { syncFor, withReplicas } from '../../support/sync.js';
import { replicationSql, whileStopped } from '../../support/topology.js';

test('roles that are not as configured are errors', async ({ cluster }) => {
  const [replica] = cluster.replicas;
  const swapped = await run(cluster, { primary: replica.address, replicas: [cluster.primary.address] });
  expect(swapped.problems).toEqual([problem('error', 'role', cluster.primary, 'acts as the primary')]);
  const readOnly = await run(cluster, { primary: replica.address, replicas: [] });
  expect(readOnly.problems).toEqual([problem('error', 'role', replica, 'is read-only')]);
});

test('stopped and detached replicas are errors, each with its own fix', async ({ cluster }) => {
  const [held, detached] = cluster.replicas;
  await held.hold();
  await detached.detach();
  const { problems } = await run(cluster);
  expect(problems).toEqual([
    problem('error', 'replication', held, 'not applying changes'),
    problem('error', 'replication', detached, 'replicates from no server'),
  ]);
  expect(problems.map(({ fix }) => fix)).toEqual([
    expect.stringContaining('START REPLICA'),
    expect.stringContaining(`replicate from ${cluster.primary.address}`),
  ]);
});

test('a lagging replica is a warning', async ({ cluster, direct }) => {
  const [replica] = cluster.replicas;
  const locker = await direct({ port: replica.port });
  await locker.query('LOCK TABLES shop.t READ');
  await cluster.primary.query('UPDATE shop.t SET v = v + 1');
  const { ok, problems } = await run(cluster, { max_lag: '1ms', replicas: [replica.address] });
  await locker.query('UNLOCK TABLES');
  expect({ ok, problems }).toEqual({ ok: true, problems: [problem('warning', 'replication', replica, 'lags by')] });
});

test('two servers that could each be the primary are an error, until its fix is followed', async ({ cluster }) => {
  const [rival] = cluster.replicas;
  await rival.detach();
  await rival.query('SET GLOBAL read_only = OFF');
  const rivalry = `${cluster.primary.address} and ${rival.address} could each be the primary`;
  expect((await run(cluster, { replicas: [rival.address] })).problems).toEqual([
    problem('error', 'role', cluster.primary, rivalry, 'read_only = ON on the replicas'),
    problem('warning', 'role', rival, 'writable replica'),
    problem('error', 'replication', rival, 'replicates from no server'),
  ]);
  await cluster.attach(rival);
  expect((await run(cluster, { replicas: [rival.address] })).problems).toEqual([]);
});

test('a replica with replication filters is an error', async ({ cluster }) => {
  const [filtered] = cluster.replicas;
  const ignore = (tables: string) =>
    whileStopped(
      filtered,
      flavor === 'mariadb'
        ? `SET GLOBAL replicate_ignore_table = '${tables}'`
        : `CHANGE REPLICATION FILTER REPLICATE_IGNORE_TABLE = (${tables})`,
    );
  try {
    await ignore('shop.b');
    expect((await run(cluster)).problems).toEqual([
      problem('error', 'replication', filtered, 'replication filters (Replicate_Ignore_Table)', 'remove the filters'),
    ]);
  } finally {
    await ignore('');
  }
});

test('a filtered binary log, and a monitor that cannot tell a replica, are errors', async ({ ownCluster }) => {
  const cluster = await ownCluster({ replicas: 1, serverArguments: ['--binlog-ignore-db=other'] });
  const [primary, replica] = cluster.nodes;
  expect((await run(cluster)).problems).toEqual([
    problem('error', 'replication', replica, `${primary.address} has binary log filters`, 'remove the filters'),
  ]);
  await replica.query(`SET sql_log_bin = 0; SET GLOBAL read_only = OFF;
    REVOKE ${replicationSql.monitorPrivileges} ON *.* FROM monitor`);
  expect((await run(cluster)).problems).toContainEqual(
    problem('error', 'replication', replica, 'the server is not read_only', 'give the monitor its missing grant'),
  );
});

test('a write on a replica is a warning, and no sync reads it', async ({ ownCluster }) => {
  const cluster = await ownCluster({ replicas: 1 });
  const [primary, replica] = cluster.nodes;
  await replica.query('UPDATE shop.t SET v = 99 WHERE id = 1');
  await primary.query('UPDATE shop.t SET v = 21 WHERE id = 2; UPDATE shop.t SET v = 31 WHERE id = 3');
  expect((await run(cluster)).problems).toEqual([problem('warning', 'replication', replica, 'that did not come from')]);
  expect(await syncFor(cluster, withReplicas(cluster)).run({ tables: ['t'] })).toMatchObject({
    errors: [],
    warnings: [expect.stringContaining(`the replica ${replica.address} was not read`)],
  });
  expect(await primary.value('SELECT v FROM other.t WHERE id = 1')).toBe(10);
});

// MySQL knows a source by its UUID, which no other server shares.
test.runIf(flavor === 'mariadb')(
  "a replica of another server with the primary's id has diverged, however slow it is to answer",
  async ({ cluster, ownCluster }) => {
    const foreign = await ownCluster({ replicas: 1 });
    await foreign.primary.query('SET gtid_seq_no = 1000000000; UPDATE shop.t SET v = 99');
    await foreign.caughtUp();
    const distant = await relayTo(foreign.replicas[0]);
    distant.stall();
    setTimeout(distant.flow, 600);
    expect((await run(cluster, { replicas: [distant.address] })).problems).toEqual([
      problem('error', 'replication', distant, 'transactions that the primary lacks', 'rebuild it'),
    ]);
  },
);

test("what a former primary wrote is not taken for a replica's own writes", async ({ ownCluster }) => {
  // By default, MariaDB keeps what it replicates out of its own binary log.
  const serverArguments = flavor === 'mariadb' ? ['--skip-log-slave-updates'] : [];
  const cluster = await ownCluster({ replicas: 1, serverArguments });
  await cluster.promote(cluster.replicas[0]);
  await cluster.primary.query('UPDATE shop.t SET v = 11 WHERE id = 1');
  await cluster.caughtUp();
  expect((await run(cluster)).problems).toEqual([]);
});
