// Freshness where replicas follow by file and position, and where the monitor can see less and less.

import { expect, flavor, test, until } from '../../support/fixtures.js';
import {
  answersFromReplica,
  noChecks,
  offloadAfterWrites,
  quickChecks,
  READERS,
  readRow,
  said,
} from '../../support/reading.js';
import { replicationSql, whileStopped } from '../../support/topology.js';

test('replicas that follow by file and position give no stale read', async ({ ownCluster, startProxy, connect }) => {
  // The setting that the warning below recommends. Before MySQL 8.0.27, a replica has no workers by default.
  const serverArguments = ['--loose-replica-checkpoint-period=1'];
  const cluster = await ownCluster({ replicas: 1, gtid: false, serverArguments });
  const [primary, replica] = cluster.nodes;
  const proxy = await startProxy({ cluster, ...quickChecks() });
  // MariaDB numbers its transactions however its replicas follow.
  expect(said(proxy)).toMatch(flavor === 'mysql' ? /by binary log coordinates/ : /by GTIDs/);
  const [writer, reader] = [await connect({ proxy }), await connect({ proxy })];
  const reads = Object.values(READERS);
  const read = async (turn: number) => {
    if (turn % 25 === 0) await primary.query('FLUSH BINARY LOGS');
    return reads[turn % reads.length](reader);
  };
  expect(await offloadAfterWrites(writer, read)).toBeGreaterThanOrEqual(90);

  const prefix = flavor === 'mysql' && cluster.version.number >= 80026 ? 'replica' : 'slave';
  if (flavor === 'mysql') await replica.query(`SET GLOBAL ${prefix}_checkpoint_period = 300`);
  await whileStopped(replica, `SET GLOBAL ${prefix}_parallel_workers = 4`);
  const warning = /updates its coordinates only every 300 ms/;
  await until(() => flavor === 'mariadb' || warning.test(said(proxy)));
  await writer.query('UPDATE t SET v = 198 WHERE id = 1');
  expect((await readRow(reader)).v).toBe(198);
  expect((await answersFromReplica(reader)).v).toBe(198);

  const unchecked = await connect({ proxy: await startProxy({ cluster, ...noChecks() }) });
  const strong = await connect({ proxy: await startProxy({ cluster, ...noChecks({ consistency: 'strong' }) }) });
  await replica.hold();
  await unchecked.query('SELECT bump()');
  expect(await readRow(unchecked)).toEqual({ v: 199, server: 1 });
  expect(await readRow(strong)).toEqual({ v: 199, server: 1 });

  await cluster.promote(replica);
  await writer.query('UPDATE t SET v = 7 WHERE id = 1');
  expect(await answersFromReplica(reader, cluster)).toEqual({ v: 7, server: primary.serverId });
});

test('with no grant on the primary, and then with none at all', async ({ ownCluster, startProxy, connect }) => {
  const cluster = await ownCluster({ replicas: 1, gtid: false });
  const [primary, replica] = cluster.nodes;
  const revoke = `SET sql_log_bin = 0; REVOKE ${replicationSql.monitorPrivileges} ON *.* FROM monitor; SET sql_log_bin = 1`;
  // MariaDB shows its GTIDs to everyone, so there a position can always be had.
  const positioned = flavor === 'mariadb';

  await primary.query(revoke);
  const timed = await startProxy({ cluster, ...quickChecks({ primary_after_write: '1h' }) });
  expect(said(timed)).toMatch(positioned ? /by GTIDs/ : /reads stay on it for 3600000 ms after a write/);
  const client = await connect({ proxy: timed });
  await client.query('UPDATE t SET v = 7 WHERE id = 1');
  await cluster.caughtUp();
  expect(await readRow(client)).toEqual({ v: 7, server: positioned ? 2 : 1 });
  timed.rewrite(quickChecks({ primary_after_write: '100ms' }));
  await timed.reload();
  expect(await answersFromReplica(client)).toEqual({ v: 7, server: 2 });

  await replica.query(revoke);
  const alone = await startProxy({ cluster, ...quickChecks({ consistency: 'eventual' }) });
  await until(() => /the monitor lacks .*REPLICATION CLIENT/.test(said(alone)));
  expect(said(alone)).toMatch(positioned ? /serves reads/ : /serves no reads: .*GTIDs are off/);
  expect(await readRow(await connect({ proxy: alone }))).toEqual({ v: 7, server: positioned ? 2 : 1 });
});
