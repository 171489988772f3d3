// What routines, roles and empty transactions leave on a connection does not keep it for good.

import { COM_RESET_CONNECTION } from '../../../src/protocol/constants.js';
import { createUser, listed } from '../../support/accounts.js';
import { expect, flavor, until } from '../../support/fixtures.js';
import { running } from '../../support/reading.js';
import { errorOf, pinned, SERVER_ID, test, withPool } from '../../support/sharing.js';
import { run } from '../../support/transactions.js';

const ROUTINES = `USE shop;
  CREATE PROCEDURE tidy() BEGIN PREPARE s FROM 'DO 1'; EXECUTE s; DEALLOCATE PREPARE s; END;
  CREATE PROCEDURE migrate() BEGIN SET @s = 'SELECT 7'; PREPARE s FROM @s; END;
  CREATE PROCEDURE assigns() SET @s = 'set';
  CREATE PROCEDURE uneven() BEGIN
    DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN END;
    PREPARE s FROM 'SELECT 7'; DEALLOCATE PREPARE nothing;
    END;
  CREATE PROCEDURE recreates() BEGIN DROP TEMPORARY TABLE IF EXISTS t; CREATE TEMPORARY TABLE t SELECT 7 AS v; END;
  CREATE PROCEDURE fills(OUT n INT) SET n = 7;
  CREATE FUNCTION other.seven() RETURNS INT NO SQL RETURN 7;
  CREATE VIEW other.sevens AS SELECT other.seven() AS v`;

async function stage({ cluster, startProxy, connect }, wait) {
  await cluster.primary.query(ROUTINES);
  await cluster.caughtUp();
  const proxy = await startProxy(withPool({ max: 1, wait }));
  return { proxy, client: await connect({ proxy }), writer: await connect({ proxy }) };
}

test('an idle client that has left nothing gives way to a writer, and goes on as it was', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const { client, writer } = await stage({ cluster, startProxy, connect }, '10s');
  await client.execute('DO ?', [1]).then(() => client.unprepare('DO ?'));
  for (const [sql, then, value] of [
    ['CALL tidy()', 'SELECT 7', 7],
    ['SELECT other.seven()', 'SELECT DATABASE()', 'shop'],
    ['SELECT * FROM other.sevens', 'SELECT DATABASE()', 'shop'],
    ['CALL fills(@n)', 'SELECT @n', 7],
    ...(flavor === 'mariadb' ? [['CALL assigns()', 'SELECT @s', 'set']] : []),
    ['/* sluice: primary */ BEGIN', 'INSERT INTO b (id) VALUES (1)', undefined],
  ]) {
    await run(client, "SET time_zone = '+01:00'", sql);
    await writer.query('UPDATE t SET v = v + 1');
    expect(await client.value(then), sql).toBe(value);
  }
  await client.query('ROLLBACK');
  expect(await writer.value('SELECT COUNT(*) FROM b FOR UPDATE')).toBe(0);
});

test.for([
  ['CALL migrate()', 'EXECUTE s', 7],
  ['CALL uneven()', 'EXECUTE s', 7],
  ...(flavor === 'mysql' ? [['CALL assigns()', 'SELECT @s', 'set']] : []),
])(
  'after %s, a client keeps what it left, and reads from replicas',
  async ([sql, then, value], { cluster, startProxy, connect }) => {
    const { client, writer } = await stage({ cluster, startProxy, connect }, '200ms');
    await run(client, 'SET sql_select_limit = 1', sql);
    await until(async () => (await client.value(SERVER_ID)) !== 1);
    await expect(writer.query('DELETE FROM b')).rejects.toThrow('held: 1 by app (routine)');
    expect(await client.value(then)).toBe(value);
    if (sql !== 'CALL uneven()') return;
    await client.query('DEALLOCATE PREPARE s');
    await until(async () => !(await errorOf(writer.query('DELETE FROM b'))));
  },
);

test('a routine that may have made a temporary table keeps all on its connection', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const { client, writer } = await stage({ cluster, startProxy, connect }, '200ms');
  await client.query('CALL recreates()');
  expect([await errorOf(writer.query('DELETE FROM b')), await client.rows('SELECT v FROM t')]).toEqual([
    1040,
    [{ v: 7 }],
  ]);
});

test('a role follows its client to any connection, and reaches no other client', async ({
  cluster,
  startProxy,
  connect,
  wire,
}) => {
  const account = await createUser(cluster, 'clerk', 'pw');
  await cluster.primary.query(`CREATE TABLE other.secret (v INT); INSERT INTO other.secret VALUES (7);
    DROP ROLE IF EXISTS keeper; CREATE ROLE keeper; GRANT ALL ON other.* TO keeper; GRANT keeper TO clerk;
    GRANT ${flavor === 'mysql' ? 'CONNECTION_ADMIN' : 'CONNECTION ADMIN'} ON *.* TO keeper`);
  await cluster.caughtUp();
  const proxy = await startProxy({ users: [listed(account), listed(cluster.accounts.app)], ...withPool({ max: 2 }) });
  const [keeper, plain, victim] = [
    await connect({ proxy, ...account }),
    await connect({ proxy, ...account }),
    await connect({ proxy }),
  ];
  const READS = ['SELECT v FROM other.secret', 'SELECT v FROM other.secret FOR UPDATE'];
  await keeper.query('SET ROLE keeper');
  expect(await pinned(proxy)).toBe(0);
  for (const sql of [...READS, ...READS]) {
    expect((await keeper.execute(sql))[0]).toEqual([{ v: 7 }]);
    expect([await errorOf(plain.query(sql)), await errorOf(plain.execute(sql))]).toEqual([1142, 1142]);
  }
  await until(async () => (await keeper.value('SELECT @@server_id FROM other.secret')) !== 1);

  const sleeping = errorOf(victim.query('DO SLEEP(30)'));
  await running(cluster.primary, 'SLEEP(30)');
  expect(await errorOf(plain.query(`KILL QUERY ${victim.threadId}`))).toBe(1095);
  await keeper.query(`KILL QUERY ${victim.threadId}`);
  await sleeping;

  const roleAfterReset = async (port) => {
    const client = await wire({ port, ...account });
    await client.query('SET ROLE keeper');
    await client.command(COM_RESET_CONNECTION);
    return (await client.query(READS[1])).error;
  };
  expect(await roleAfterReset(proxy.port)).toBe(await roleAfterReset(cluster.primary.port));

  await keeper.query('SET ROLE NONE');
  for (const sql of READS) expect(await errorOf(keeper.query(sql))).toBe(1142);
  await keeper.query('SET ROLE keeper');
  await cluster.primary.query('REVOKE keeper FROM clerk');
  await until(async () => (await errorOf(keeper.query(READS[1]))) === 1142);
  expect(await keeper.value('SELECT COUNT(*) FROM t')).toBe(3);
});
