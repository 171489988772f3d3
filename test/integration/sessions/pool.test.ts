import * as p from '../../../src/protocol/constants.js';
import { dropClient } from '../../support/client.js';
import { expect, until } from '../../support/fixtures.js';
import { errorOf, SERVER_ID, test, withPool } from '../../support/sharing.js';
import { int } from '../../support/wire.js';

const HOLDING = ['BEGIN', 'SELECT * FROM b'];
const threadsOf = async (node, user = 'app') =>
  (await node.query('SELECT id FROM information_schema.processlist WHERE user = ?', [user])).map(({ id }) => id);
const runs = async (cluster, sql) => {
  const counts = cluster.nodes.map((node) =>
    node.value('SELECT COUNT(*) FROM information_schema.processlist WHERE info = ?', [sql]),
  );
  return (await Promise.all(counts)).reduce((sum, count) => sum + count);
};
const waiting = (proxy) => proxy.sluice.services.sources.get('main').primary.pool.waiting;
const everyone = ({ accounts }) => ({
  users: Object.values(accounts).map(({ user, password }) => ({ name: user, password })),
});

test('two thousand clients share three connections to each server', async ({ cluster, startProxy, wire }) => {
  const proxy = await startProxy({ ...withPool({ max: 3 }), limits: { login_timeout: '60s' } });
  const clients = [];
  while (clients.length < 2000)
    clients.push(...(await Promise.all(Array.from({ length: 200 }, () => wire({ port: proxy.port })))));
  const answers = await Promise.all(
    clients.map((client, i) => client.value(`SELECT ${i} FROM t LIMIT 1${i % 2 ? '' : ' LOCK IN SHARE MODE'}`)),
  );
  expect(answers).toEqual(clients.map((_, i) => String(i)));
  expect(await proxy.metric('sluice_client_connections')).toBe(2000);
  for (const node of cluster.nodes) await until(async () => (await threadsOf(node)).length <= 3);
});

test('clients get a connection in the order in which they asked', async ({ startProxy, connect }) => {
  const proxy = await startProxy(withPool({ max: 1 }));
  const [holder, ...others] = await Promise.all(Array.from({ length: 6 }, () => connect({ proxy })));
  for (const sql of HOLDING) await holder.query(sql);
  const inserts = [];
  for (const client of others) {
    inserts.push(client.query('INSERT INTO t (v) VALUES (0)'));
    await until(() => waiting(proxy) === inserts.length);
  }
  await holder.query('COMMIT');
  expect((await Promise.all(inserts)).map(([{ insertId }]) => insertId)).toEqual([4, 5, 6, 7, 8]);
});

test('an exhausted pool gives 1040 after pool.wait, but lets an operator in', async ({ startProxy, connect }) => {
  const proxy = await startProxy(withPool({ max: 1, wait: '300ms' }));
  const [holder, client] = [await connect({ proxy }), await connect({ proxy })];
  for (const sql of HOLDING) await holder.query(sql);
  await expect(client.query('DO 1')).rejects.toMatchObject({
    errno: 1040,
    message: expect.stringMatching(/^sluice: .*pool\.max/),
  });

  const operator = await connect({ proxy });
  await operator.query('SET NAMES utf8mb4');
  expect(await operator.value('SELECT @@version_comment')).toBeTruthy();
  expect(await errorOf(operator.query('DO 1'))).toBe(1040);
  await operator.query(`KILL ${holder.threadId}`);
  await until(() => client.query('DO 1').catch(() => false));
});

test("idle connections of one account give way to another's demand", async ({ cluster, startProxy, connect }) => {
  const proxy = await startProxy({ ...withPool({ max: 1 }), ...everyone(cluster) });
  const clients = [await connect({ proxy }), await connect({ proxy, ...cluster.accounts.admin })];
  const users = await Promise.all(
    [...clients, ...clients, ...clients].map((client) => client.value('SELECT CURRENT_USER()')),
  );
  expect(users.map((user) => user.split('@')[0])).toEqual(['app', 'admin', 'app', 'admin', 'app', 'admin']);
});

test("a pool stops at the account's own limit on the server", async ({ cluster, startProxy, connect }) => {
  await cluster.primary.query(
    "CREATE USER IF NOT EXISTS capped IDENTIFIED BY 'x' WITH MAX_USER_CONNECTIONS 2; GRANT ALL ON shop.* TO capped",
  );
  const proxy = await startProxy({ users: [{ name: 'capped', password: 'x' }], ...withPool({ max: 10, min_idle: 0 }) });
  const clients = [];
  while (clients.length < 6) clients.push(await connect({ proxy, user: 'capped', password: 'x' }));
  expect(await Promise.all(clients.map((client) => errorOf(client.query('DO SLEEP(0.05)'))))).toEqual(
    Array(6).fill(undefined),
  );
});

test('a pool keeps min_idle connections, and closes the others after idle_timeout', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy(withPool({ max: 6, min_idle: 2, idle_timeout: '300ms' }));
  const clients = await Promise.all(Array.from({ length: 5 }, () => connect({ proxy })));
  await until(async () => (await threadsOf(cluster.replicas[0])).length === 2);
  for (const client of clients) for (const sql of HOLDING) await client.query(sql);
  expect((await threadsOf(cluster.primary)).length).toBeGreaterThanOrEqual(5);
  for (const client of clients) await client.query('COMMIT');
  await until(async () => (await threadsOf(cluster.primary)).length === 2);
});

test('a connection is replaced at max_lifetime, and its client loses nothing', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy(withPool({ max: 1, max_lifetime: '500ms' }));
  const client = await connect({ proxy });
  await client.query('INSERT INTO t (v) VALUES (0)');
  const old = await threadsOf(cluster.primary);
  await until(async () => (await threadsOf(cluster.primary)).every((id) => !old.includes(id)));
  expect(await client.value('SELECT LAST_INSERT_ID()')).toBe(4);
});

test('idle connections are pinged', async ({ cluster, startProxy, connect }) => {
  await connect({ proxy: await startProxy(withPool({ validate_after: '100ms' })) });
  const before = await cluster.primary.counter('Com_admin_commands');
  await until(async () => (await cluster.primary.counter('Com_admin_commands')) >= before + 3);
});

const READ = 'SELECT SLEEP(60) FROM t';
const WRITE = 'UPDATE t SET v = SLEEP(60)';

test("KILL QUERY stops the statement, by the greeting's id or CONNECTION_ID(), in every spelling", async ({
  cluster,
  small,
  connect,
}) => {
  const [victim, killer] = [await connect({ proxy: small }), await connect({ proxy: small })];
  const id = await victim.value('SELECT CONNECTION_ID()');
  expect(id).toBe(victim.threadId);
  await killer.query(`SET @id = ${id}`);
  for (const [sql, kill] of [
    [READ, () => killer.query(`KILL QUERY ${id}`)],
    [WRITE, () => killer.query('kill /* now */ query @id')],
    [READ, () => killer.execute('KILL QUERY ?', [id])],
  ]) {
    const outcome = errorOf(victim.query(sql));
    await until(() => runs(cluster, sql));
    await kill();
    expect(await outcome).toBe(1317);
    expect(await runs(cluster, sql)).toBe(0);
  }
  expect(await victim.value('SELECT SUM(v) FROM t')).toBe('60');
});

test("the server's rules say who may KILL, whether the client is busy or idle", async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy(everyone(cluster));
  const { admin, monitor } = cluster.accounts;
  const [victim, stranger, root] = [
    await connect({ proxy }),
    await connect({ proxy, ...monitor, database: undefined }),
    await connect({ proxy, ...admin }),
  ];
  const refusal = { errno: 1095, message: expect.stringContaining(String(victim.threadId)) };
  await expect(stranger.query(`KILL ${victim.threadId}`)).rejects.toMatchObject(refusal);
  await root.query(`KILL QUERY ${victim.threadId}`);
  expect(await victim.value('SELECT 1')).toBe(1);

  const outcome = errorOf(victim.query(READ));
  await until(() => runs(cluster, READ));
  await expect(stranger.query(`KILL QUERY ${victim.threadId}`)).rejects.toMatchObject(refusal);
  expect(await runs(cluster, READ)).toBe(1);
  await root.query(`KILL ${victim.threadId}`);
  expect(await outcome).toBeDefined();
  await until(async () => (await runs(cluster, READ)) === 0);
  await expect(victim.query('SELECT 1')).rejects.toThrow();
});

test('KILL works on an exhausted pool, and on a statement that waits for it', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy(withPool({ max: 1 }));
  const [running, queued, killer] = [await connect({ proxy }), await connect({ proxy }), await connect({ proxy })];
  const outcomes = [errorOf(running.query(WRITE))];
  await until(() => runs(cluster, WRITE));
  outcomes.push(errorOf(queued.query('DELETE FROM t')));
  await until(() => waiting(proxy) === 1);
  await killer.query(`KILL QUERY ${queued.threadId}`);
  await killer.query(`KILL QUERY ${running.threadId}`);
  expect(await Promise.all(outcomes)).toEqual([1317, 1317]);
  expect(await killer.value('SELECT COUNT(*) FROM t')).toBe(3);
});

test("a KILL never hits the client that has the victim's connection next", async ({ startProxy, connect }) => {
  const proxy = await startProxy(withPool({ max: 2 }, { replicas: [] }));
  const [victim, killer, ...bystanders] = await Promise.all(Array.from({ length: 5 }, () => connect({ proxy })));
  let isKilling = true;
  const repeat = async (step) => {
    while (isKilling) await step();
  };
  const loops = [
    repeat(() => errorOf(victim.query('SELECT SLEEP(0.001)'))),
    ...bystanders.map((client) => repeat(async () => expect(await client.value('SELECT SLEEP(0.002)')).toBe(0))),
  ];
  for (let i = 0; i < 60; i++) await killer.query(`KILL QUERY ${victim.threadId}`);
  isKilling = false;
  await Promise.all(loops);
});

test('other ids go to the primary, and an unknown one of Sluice hits nobody', async ({
  proxy,
  connect,
  direct,
  wire,
}) => {
  const [client, outsider] = [await connect(), await direct()];
  await client.query(`KILL ${outsider.threadId}`);
  await expect(outsider.query('SELECT 1')).rejects.toThrow();
  expect(await errorOf(client.query(`KILL ${client.threadId ^ 1}`))).toBe(1094);
  expect(await errorOf(client.query('KILL QUERY CONNECTION_ID()'))).toBe(1317);

  const old = await wire({ port: proxy.port });
  expect(await old.command(p.COM_PROCESS_KILL, int(client.threadId, 4))).toMatchObject({ affected: 0 });
  await expect(client.query('SELECT 1')).rejects.toThrow();
});

test('a statement whose client has gone is cancelled', async ({ cluster, startProxy, connect }) => {
  const proxy = await startProxy(withPool({ max: 1 }));
  // Unlike SLEEP(), this does not look at its socket.
  const sql = "SELECT BENCHMARK(10000000000, SHA2('a', 256))";
  const client = await connect({ proxy });
  client.query(sql).catch(() => {});
  await until(() => runs(cluster, sql));
  dropClient(client);
  await until(async () => (await runs(cluster, sql)) === 0);
  expect(await (await connect({ proxy })).value(SERVER_ID)).not.toBe(1);
});

test('a login and a read that were under way on a frozen primary go to a replica', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy({ sources: { main: { failover_wait: '10m' } } });
  const client = await connect({ proxy });
  await cluster.primary.freeze();
  const [newcomer, zone] = await Promise.all([connect({ proxy }), client.value('SELECT @@time_zone')]);
  expect(zone).toBe('SYSTEM');
  expect(await newcomer.value(SERVER_ID)).not.toBe(1);
});
