// A replica that is set up unlike its primary gives the primary's answers, or none.

import { onTestFinished, vi } from 'vitest';
import { createUser, listed } from '../../support/accounts.js';
import { problem, run } from '../../support/check.js';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import { answersFromReplica, quickChecks, readRow, said } from '../../support/reading.js';
import { errorOf } from '../../support/sharing.js';
import { setGlobal, unlogged, whileStopped } from '../../support/topology.js';

const ER_TABLEACCESS_DENIED_ERROR = 1142;
const ER_KEY_DOES_NOT_EXITS = 1176;
const mysql = flavor === 'mysql';
const COUNT_TO_3000 =
  'WITH RECURSIVE c AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM c WHERE n < 3000) SELECT COUNT(*) FROM c';

const withServer = (sql) => `SELECT (${sql}) AS answer, @@server_id AS server FROM t LIMIT 1`;

test.for([
  [mysql ? 'cte_max_recursion_depth' : 'max_recursive_iterations', 5000, COUNT_TO_3000],
  ['div_precision_increment', 9, 'SELECT CONCAT(1 / 3)'],
  ['lc_time_names', 'fi_FI', "SELECT MONTHNAME('2020-03-01')"],
  mysql
    ? ['block_encryption_mode', 'aes-256-ecb', "SELECT HEX(AES_ENCRYPT('a', 'k'))"]
    : ['default_regex_flags', 'DOTALL', "SELECT 'a\\nb' REGEXP 'a.b'"],
])(
  "a replica reads with the primary's %s, and a client keeps the one that it began with",
  async ([name, value, sql], { cluster, startProxy, connect, direct }) => {
    const proxy = await startProxy(quickChecks());
    const answerOf = (client) => client.value(sql).catch(({ errno }) => errno);
    const [earlier, earlierOracle] = [await connect({ proxy }), await direct()];
    await setGlobal(cluster.primary, name, value);
    const expected = await answerOf(await direct());
    expect(expected).not.toEqual(await answerOf(earlierOracle));

    const later = await until(async () => {
      const client = await connect({ proxy });
      return (await answerOf(client)) === expected && client;
    });
    const [row] = await later.rows(withServer(sql));
    expect(row).toEqual({ answer: expected, server: expect.toBeOneOf([2, 3]) });
    expect(await answerOf(earlier)).toEqual(await answerOf(earlierOracle));
  },
);

test('a time limit that only replicas have does not apply', async ({ cluster, startProxy, connect }) => {
  for (const replica of cluster.replicas) {
    await setGlobal(replica, mysql ? 'max_execution_time' : 'max_statement_time', mysql ? 200 : 0.2);
  }
  const client = await connect({ proxy: await startProxy() });
  const [row] = await client.rows('SELECT SUM(SLEEP(0.1)) AS slept, @@server_id AS server FROM t');
  expect([Number(row.slept), row.server === 1]).toEqual([0, false]);
});

test('a replica that differs in what no session can set serves no reads until that is mended', async ({
  cluster,
  startProxy,
  connect,
  direct,
}) => {
  const [odd] = cluster.replicas;
  const large = "SELECT LENGTH(REPEAT('a', 2000000 + v)) FROM t WHERE id = 1";
  await odd.query('SET GLOBAL max_allowed_packet = 1048576');
  const proxy = await startProxy(quickChecks({ replicas: [odd.address] }));
  const client = await connect({ proxy });
  expect(await client.value(large)).toBe(await (await direct()).value(large));
  expect(said(proxy)).toContain(`${odd.address} serves no reads: max_allowed_packet is "1048576" here`);
  expect((await run(cluster)).problems).toEqual([problem('warning', 'settings', odd, 'serves no reads')]);

  await odd.query('SET GLOBAL max_allowed_packet = ?', [
    await cluster.primary.value('SELECT @@global.max_allowed_packet'),
  ]);
  await answersFromReplica(client);
  await until(async () => (await client.rows(withServer(large)))[0].server === odd.serverId);
  expect(await client.value(large)).toBe(2000010);
});

test('tuning may differ, and a replica keeps its own', async ({ cluster, startProxy, connect }) => {
  for (const replica of cluster.replicas) {
    await setGlobal(replica, 'sort_buffer_size', 131072);
    await setGlobal(replica, 'innodb_io_capacity', 150);
    await setGlobal(replica, 'table_open_cache', 999);
  }
  const client = await connect({ proxy: await startProxy() });
  expect(await client.value('/* sluice: replica */ SELECT @@sort_buffer_size FROM t')).toBe(131072);
  expect((await run(cluster)).problems).toEqual([]);
});

test("time zones are the primary's", async ({ ownCluster, startProxy, connect, direct }) => {
  const cluster = await ownCluster({ replicas: 1 });
  const [replica] = cluster.replicas;
  vi.stubEnv('TZ', 'XYZ-9:17');
  await replica.restart().finally(() => vi.unstubAllEnvs());
  await unlogged(
    cluster.primary,
    `INSERT INTO mysql.time_zone VALUES (9000, 'N');
    INSERT INTO mysql.time_zone_name VALUES ('Europe/Berlin', 9000);
    INSERT INTO mysql.time_zone_transition_type VALUES (9000, 0, 3600, 0, 'CET')`,
  );
  await until(async () => (await replica.replicaStatus()).receiving);
  const proxy = await startProxy({ cluster, ...quickChecks() });
  const [client, oracle] = [await connect({ proxy }), await direct({ cluster })];
  const times = 'SELECT CONCAT(FROM_UNIXTIME(v)) FROM t WHERE id = 1';
  const named = "SELECT CONCAT(CONVERT_TZ(FROM_UNIXTIME(v), '+00:00', 'Europe/Berlin')) FROM t WHERE id = 1";
  for (const timeZone of ['SYSTEM', 'Europe/Berlin', '+02:00']) {
    for (const each of [client, oracle]) await each.query('SET time_zone = ?', [timeZone]);
    for (const sql of [times, named]) expect(await client.value(sql), timeZone).toBe(await oracle.value(sql));
  }
  expect((await readRow(client)).server).toBe(replica.serverId);
  expect(said(proxy)).toContain('serves no reads of clients with time_zone = SYSTEM');
  expect((await run(cluster)).problems).toEqual([
    problem('warning', 'settings', replica, 'another time zone'),
    problem('warning', 'settings', replica, 'time zone tables'),
  ]);
});

test.for([
  [[]],
  [['START TRANSACTION READ ONLY']],
  [['START TRANSACTION READ ONLY', 'SELECT * FROM t']],
  [['SET SESSION TRANSACTION READ ONLY', 'SET autocommit = 0']],
])('an index that only the primary has can be forced after %j', async ([before], { cluster, connect }) => {
  onTestFinished(() => unlogged(cluster.primary, 'ALTER TABLE shop.t DROP INDEX by_v'));
  await unlogged(cluster.primary, 'ALTER TABLE shop.t ADD INDEX by_v (v)');
  const client = await connect();
  for (const sql of before) await client.query(sql);
  for (const method of ['query', 'execute']) {
    expect((await client[method]('SELECT id FROM t FORCE INDEX (by_v) WHERE v = 20'))[0]).toEqual([{ id: 2 }]);
  }
  expect(await errorOf(client.query('SELECT id FROM t FORCE INDEX (nowhere)'))).toBe(ER_KEY_DOES_NOT_EXITS);
});

test('a replica that ignores the grant tables serves no reads', async ({ cluster, startProxy, connect }) => {
  const [replica] = cluster.replicas;
  const account = await createUser(cluster, 'filtered', 'secret', 'INSERT ON shop.*');
  await cluster.primary.query('GRANT SELECT ON shop.t TO filtered');
  await cluster.caughtUp();
  const filter = (tables) =>
    whileStopped(
      replica,
      mysql
        ? `CHANGE REPLICATION FILTER REPLICATE_WILD_IGNORE_TABLE = (${tables && `'${tables}'`})`
        : `SET GLOBAL replicate_wild_ignore_table = '${tables}'`,
    );
  onTestFinished(() => filter(''));
  await filter('mysql.%');
  await cluster.primary.query('REVOKE SELECT ON shop.t FROM filtered');
  const proxy = await startProxy({
    users: [listed(account)],
    ...quickChecks({ replicas: [replica.address], consistency: 'eventual' }),
  });
  const client = await connect({ proxy, ...account });
  expect(await errorOf(client.query('SELECT * FROM t'))).toBe(ER_TABLEACCESS_DENIED_ERROR);
  await until(() => said(proxy).includes('has replication filters'));
});
