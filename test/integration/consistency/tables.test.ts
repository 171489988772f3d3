// Freshness for each table: what a write keeps on the primary, and what it leaves to a replica that lacks it.

import { describe } from 'vitest';
import { createUser, listed } from '../../support/accounts.js';
import { run } from '../../support/check.js';
import { test as base, expect, flavor, until } from '../../support/fixtures.js';
import { contentOf, holdReplica, onOneReplica, untilOnReplica } from '../../support/lagging.js';

const table = (name, more = '', options = '') =>
  `CREATE TABLE ${name} (id INT PRIMARY KEY, v INT${more}) ${options}; INSERT INTO ${name} VALUES (1, 1), (2, 2)`;
const WRITE = 'UPDATE t SET v = v + 1 WHERE id = 1';
const TRIGGER = 'CREATE TRIGGER shop.g AFTER UPDATE ON shop.t FOR EACH ROW UPDATE target SET v = v + 1';
const DML = 'SELECT, INSERT, UPDATE, DELETE ON shop.*';

const test = base.extend({
  /** Runs `sql` on the primary, and gives a client of a proxy. `quiet` is a table that nothing leads to. */
  setUp: ({ cluster, startProxy, connect, direct }, use) =>
    use(async (sql = 'DO 0', { source = {}, account = cluster.accounts.app } = {}) => {
      await cluster.primary.query(`USE shop; ${table('quiet')}; ${table('target')}; ${sql}`);
      await cluster.caughtUp();
      const proxy = await startProxy({ users: [listed(account)], ...onOneReplica(cluster, source) });
      const open = (options = {}) => connect({ proxy, ...account, multipleStatements: true, ...options });
      const [client, oracle] = [await open(), await direct()];
      const isFresh = async (name) =>
        (await contentOf(client, name)).content === (await contentOf(oracle, name)).content;
      return { proxy, client, open, oracle, isFresh, hold: () => holdReplica(cluster, client) };
    }),
});

describe.each(['global', 'session'])('under %s', (consistency) => {
  test.for(['query', 'execute'])('a write by %s keeps only its own table on the primary', async (method, { setUp }) => {
    const { client, hold } = await setUp('DO 0', { source: { consistency } });
    await hold();
    await client[method](WRITE);
    await untilOnReplica(client, 'quiet', method);
    await client[method](WRITE);
    expect(await contentOf(client, 'quiet', method)).toEqual({ content: '2/3/3', onReplica: true });
    expect(await contentOf(client, 't', method)).toEqual({ content: '3/6/62', onReplica: false });
    expect((await contentOf(client, 'quiet JOIN (SELECT 1 FROM shop.`t`) AS x', method)).onReplica).toBe(false);
  });
});

/** Each is a schema, and statements that change what `target` or the named object gives. */
const PATHS = {
  'a trigger': [TRIGGER, [WRITE]],
  'a trigger that writes a view of it': [
    'CREATE VIEW w AS SELECT * FROM target; CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW BEGIN SET NEW.v = 5; DELETE FROM w; END',
    [WRITE],
  ],
  'a trigger that was written under ANSI_QUOTES': [
    `SET @mode = @@sql_mode, sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES';
     CREATE TRIGGER g AFTER UPDATE ON t FOR EACH ROW BEGIN DO '\\'; DELETE FROM "target"; DO '\\'; END; SET sql_mode = @mode`,
    [WRITE],
  ],
  'a cascade over two keys': [
    `${table('child', ', FOREIGN KEY (v) REFERENCES t (id) ON DELETE CASCADE')};
     ${table('other.leaf', ', FOREIGN KEY (v) REFERENCES shop.child (id) ON UPDATE RESTRICT ON DELETE SET NULL')}`,
    ['DELETE FROM t WHERE id = 1'],
    'other.leaf',
  ],
  'a MERGE table, from its part': [
    `${table('part', '', 'ENGINE = MyISAM')}; CREATE TABLE whole (id INT PRIMARY KEY, v INT) ENGINE = MERGE UNION = (part)`,
    ['DELETE FROM part'],
    'whole',
  ],
  'a part, from its MERGE table': [
    `${table('part', '', 'ENGINE = MyISAM')}; CREATE TABLE whole (id INT PRIMARY KEY, v INT) ENGINE = MERGE UNION = (part)`,
    ['UPDATE whole SET v = 7'],
    'part',
  ],
  'a transaction': ['DO 0', ['BEGIN', 'DELETE FROM target', WRITE, 'SELECT * FROM quiet', 'COMMIT']],
  'a transaction under autocommit = 0': [
    'DO 0',
    ['SET autocommit = 0', 'DELETE FROM target', WRITE, 'SET autocommit = 1'],
  ],
  'a delete by an alias': ['DO 0', ['DELETE x FROM t JOIN target AS x USING (id)']],
  'a name with quotes and accents': [table('`Tâ``b le`'), ['DELETE FROM shop . `Tâ``b le`'], '`Tâ``b le`'],
  'a change of schema in a transaction': [
    table('other.target'),
    ['BEGIN', 'DELETE FROM target', 'USE other', 'COMMIT', 'USE shop'],
  ],
};

test.for(Object.entries(PATHS))(
  'a write is followed through %s',
  async ([, [sql, writes, name = 'target']], { setUp }) => {
    const { client, hold, isFresh, oracle } = await setUp(sql);
    const before = await contentOf(oracle, name);
    await untilOnReplica(client, name);
    await hold();
    for (const write of writes) await client.query(write);
    expect(await contentOf(oracle, name)).not.toEqual(before);
    expect(await isFresh(name)).toBe(true);
    await untilOnReplica(client, 'quiet');
    expect(await isFresh(name)).toBe(true);
  },
);

const EMPTIES = 'CREATE FUNCTION empties() RETURNS INT MODIFIES SQL DATA BEGIN DELETE FROM target; RETURN 1; END';

test.for([
  [
    'a function in a trigger',
    `${EMPTIES}; CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW SET NEW.v = empties()`,
    [WRITE],
  ],
  ['a function in a write', EMPTIES, ['UPDATE t SET v = empties()']],
  [
    'a function behind a view that a transaction reads',
    `${EMPTIES}; CREATE VIEW w AS SELECT empties()`,
    ['BEGIN', WRITE, 'SELECT * FROM w', 'COMMIT'],
  ],
  ['dynamic SQL', 'DO 0', ["PREPARE s FROM 'DELETE FROM target'", 'EXECUTE s', 'DEALLOCATE PREPARE s']],
  ['TRUNCATE', 'DO 0', ['TRUNCATE target']],
  ['a batch that changes its schema', table('other.target'), ['USE other', 'USE shop; DELETE FROM target']],
])('%s counts for all tables', async ([, sql, writes], { setUp }) => {
  const { client, hold, open } = await setUp(sql);
  const writer = await open();
  await writer.query('UPDATE t SET v = 1 WHERE id = 0');
  await hold();
  for (const write of writes) await writer.query(write);
  for (let i = 0; i < 20; i++) expect(await contentOf(client, 'target')).toEqual({ content: '0', onReplica: false });
  expect((await contentOf(client, 'quiet')).onReplica).toBe(false);
});

test('a prepared statement keeps the schema of its prepare', async ({ setUp }) => {
  const { client, hold, open } = await setUp(table('other.target'));
  const read = await client.prepare('SELECT COUNT(*) AS n FROM target');
  const writer = await open();
  const write = await writer.prepare('DELETE FROM target');
  for (const each of [client, writer]) await each.query('USE other');
  await hold();
  await write.execute([]);
  await untilOnReplica(client, 'target');
  expect((await read.execute([]))[0]).toEqual([{ n: 0 }]);
});

test('a snapshot needs all tables, and a read under READ COMMITTED only its own', async ({ setUp }) => {
  const { client, hold } = await setUp();
  await hold();
  await client.query(WRITE);
  await untilOnReplica(client, 'quiet');
  for (const [level, onReplica] of [
    ['REPEATABLE READ', false],
    ['READ COMMITTED', true],
  ]) {
    await client.query(`SET TRANSACTION ISOLATION LEVEL ${level}`);
    await client.query('START TRANSACTION READ ONLY');
    expect((await contentOf(client, 'quiet')).onReplica).toBe(onReplica);
    expect((await contentOf(client, 't')).content).toBe('3/6/61');
    await client.query('COMMIT');
  }
});

test('with freshness = "source", any write keeps every read on the primary, and nothing is looked up', async ({
  cluster,
  setUp,
}) => {
  const { client, hold } = await setUp('DO 0', { source: { freshness: 'source' } });
  const before = await cluster.primary.counter('Com_show_create_table');
  await hold();
  await client.query(WRITE);
  for (let i = 0; i < 20; i++) expect((await contentOf(client, 'quiet')).onReplica).toBe(false);
  expect(await cluster.primary.counter('Com_show_create_table')).toBe(before);
});

describe('DDL', () => {
  const warm = async (setUp, sql) => {
    const staged = await setUp(sql);
    const release = await staged.hold();
    await staged.client.query(WRITE);
    await untilOnReplica(staged.client, 'target');
    await release();
    return staged;
  };

  test.for([
    ['a statement', TRIGGER],
    ['dynamic SQL in a procedure', 'CALL swap()'],
  ])('through Sluice holds from its OK on: %s', async ([, ddl], { setUp }) => {
    const { client, open, hold, isFresh } = await warm(
      setUp,
      `${table('next')}; CREATE TRIGGER n AFTER UPDATE ON next FOR EACH ROW UPDATE target SET v = v + 1;
       CREATE PROCEDURE swap() BEGIN PREPARE s FROM 'RENAME TABLE t TO previous, next TO t'; EXECUTE s; DEALLOCATE PREPARE s; END`,
    );
    await (await open()).query(ddl);
    await hold();
    await client.query(WRITE);
    expect(await isFresh('target')).toBe(true);
    await untilOnReplica(client, 'quiet');
    expect(await isFresh('target')).toBe(true);
  });

  test('on the server is noticed, and a write from before that is seen too', async ({ cluster, setUp }) => {
    const { client, hold, isFresh } = await warm(setUp, 'DO 0');
    await hold();
    await cluster.primary.query(TRIGGER);
    await client.query(WRITE);
    await until(() => isFresh('target'));
    await client.query(WRITE);
    expect(await isFresh('target')).toBe(true);
  });

  test('on the server is noticed when it ends, however long after its start', async ({ cluster, setUp, direct }) => {
    const { client, hold, isFresh, oracle } = await warm(setUp, table('child'));
    const lookups = () => cluster.primary.counter('Com_show_create_table');
    await hold();
    await oracle.query('BEGIN');
    await oracle.query('SELECT * FROM child');
    const altering = (await direct()).query(
      'ALTER TABLE child ADD FOREIGN KEY (v) REFERENCES target (id) ON DELETE CASCADE',
    );
    // By now the counter has risen, and the old definition has been read again.
    const before = await lookups();
    await until(async () => (await contentOf(client, 'quiet')) && (await lookups()) >= before + 2);
    await contentOf(client, 'child');
    await oracle.query('COMMIT');
    await altering;
    await client.query('DELETE FROM target WHERE id = 1');
    await until(() => isFresh('child'));
  });
});

test('a cascade stays seen when DDL that was noticed before it then drops the key', async ({
  cluster,
  setUp,
  direct,
}) => {
  const key = ', CONSTRAINT k FOREIGN KEY (v) REFERENCES target (id) ON DELETE CASCADE';
  const { client, open, hold, isFresh } = await setUp(table('child', key));
  const lookups = () => cluster.primary.counter('Com_show_create_table');
  const [writer, other] = [await open(), await direct()];
  await writer.query('UPDATE target SET v = 1 WHERE id = 0');
  await untilOnReplica(client, 'child');
  await hold();
  await writer.query('BEGIN');
  await writer.query('SELECT * FROM child');
  await writer.query('DELETE FROM target WHERE id = 1');
  const altering = other.query('ALTER TABLE child DROP FOREIGN KEY k');
  const before = await lookups();
  await until(async () => (await contentOf(client, 'quiet')) && (await lookups()) >= before + 3);
  await writer.query('COMMIT');
  await altering;
  // Once it has been read again, `child` depends on no other table.
  await cluster.primary.query('CREATE TABLE other.mark (id INT)');
  const atEnd = await lookups();
  await until(async () => (await isFresh('child')) === false || (await lookups()) >= atEnd + 2);
  for (let i = 0; i < 20; i++) expect(await isFresh('child')).toBe(true);
});

test('a lookup takes no connection from a client that has state on it', async ({ startProxy, connect, cluster }) => {
  await cluster.primary.query("CREATE PROCEDURE shop.locks() DO GET_LOCK('mine', 0)");
  const proxy = await startProxy({ sources: { main: { pool: { max: 1 } } } });
  const [holder, reader] = [await connect({ proxy }), await connect({ proxy })];
  await holder.query('CALL locks()');
  await untilOnReplica(reader, 't');
  await until(() => proxy.metric('sluice_pool_waiting'));
  expect(await holder.value("SELECT IS_USED_LOCK('mine') IS NOT NULL")).toBe(1);
});

describe('what a replica cannot answer', () => {
  test.for([
    ['a MEMORY table', table('x', '', 'ENGINE = MEMORY'), 'table_engine'],
    ['a view of one', `${table('m', '', 'ENGINE = MEMORY')}; CREATE VIEW x AS SELECT * FROM m`, 'table_engine'],
    ['a view of the insert id', 'CREATE VIEW x AS SELECT 1 AS id, LAST_INSERT_ID() AS v', 'view'],
    [
      'a view that calls a function',
      'CREATE FUNCTION f() RETURNS INT NO SQL RETURN @n; CREATE VIEW x AS SELECT 1 AS id, f() AS v',
      'view',
    ],
  ])('%s is read on the primary', async ([, sql, reason], { setUp }) => {
    const { proxy, client, oracle } = await setUp(sql);
    for (const each of [client, oracle]) await each.query('SET @n = 7');
    for (const each of [client, oracle]) await each.query('DO LAST_INSERT_ID(9)');
    await until(async () => !(await contentOf(client, 'x')).onReplica);
    await untilOnReplica(client, 'quiet');
    const expected = await contentOf(oracle, 'x');
    for (const method of ['query', 'execute']) expect(await contentOf(client, 'x', method)).toEqual(expected);
    await client.query('START TRANSACTION READ ONLY');
    expect(await contentOf(client, 'x')).toEqual(expected);
    await client.query('COMMIT');
    expect(await proxy.metric('sluice_statements_total', { reason })).toBeGreaterThanOrEqual(3);
    expect((await contentOf(client, '/* sluice: replica */ x')).onReplica).toBe(true);
  });

  test('a view of built-in functions is not among it', async ({ setUp }) => {
    const { client } =
      await setUp(`CREATE VIEW x AS SELECT id, CAST(COALESCE(v, 0) AS SIGNED) AS v, CONCAT(UPPER('a'), 'b') AS c,
      DATE_ADD(NOW(), INTERVAL 1 DAY) AS d, CASE WHEN v IN (1, 2) AND NOT v LIKE '1%' THEN TRIM(LEADING 'x' FROM v) END AS e,
      CONVERT(v USING utf8mb4) AS f, EXISTS (SELECT GROUP_CONCAT(DISTINCT v ORDER BY id SEPARATOR ',') FROM target) AS g
      FROM quiet LEFT JOIN (SELECT id AS k FROM target) AS y ON k = id`);
    await untilOnReplica(client, 'x');
    for (let i = 0; i < 20; i++) expect((await contentOf(client, 'x')).onReplica).toBe(true);
  });
});

describe('an account that cannot see triggers', () => {
  test('has its writes count for all tables, until the grant that check names is given', async ({ cluster, setUp }) => {
    const account = await createUser(cluster, 'narrow', 'own-secret', DML);
    const { client, hold, isFresh, open } = await setUp(`${TRIGGER}; CREATE VIEW w AS SELECT * FROM quiet`, {
      account,
      source: { monitor: { ...cluster.accounts.monitor, interval: '100ms' } },
    });
    const release = await hold();
    await client.query(WRITE);
    for (let i = 0; i < 20; i++)
      expect([await isFresh('target'), (await contentOf(client, 'quiet')).onReplica]).toEqual([true, false]);
    await release();

    const advice = async () => (await run(cluster, { users: [listed(account)] })).said(cluster.primary).join('\n');
    const [grant] = /GRANT .*/.exec(await advice());
    expect(grant).toBe("GRANT TRIGGER, SHOW VIEW ON `shop`.* TO 'narrow'@'%'");
    await cluster.primary.query(grant);
    expect(await advice()).not.toContain('GRANT');
    const newcomer = await open();
    await until(async () => {
      const letGo = await holdReplica(cluster, newcomer);
      await newcomer.query(WRITE);
      const { onReplica } = await contentOf(newcomer, 'w');
      await letGo();
      return onReplica;
    });
  });

  test('can get the privilege from its default role', async ({ cluster, setUp }) => {
    const account = await createUser(cluster, 'narrow', 'own-secret', DML);
    await cluster.primary.query(`DROP ROLE IF EXISTS watcher; CREATE ROLE watcher; GRANT TRIGGER ON shop.* TO watcher;
      GRANT watcher TO narrow; SET DEFAULT ROLE watcher ${flavor === 'mysql' ? 'TO' : 'FOR'} narrow`);
    const { client, hold, isFresh } = await setUp(TRIGGER, { account });
    await hold();
    await client.query(WRITE);
    await untilOnReplica(client, 'quiet');
    expect(await isFresh('target')).toBe(true);
  });

  test("is helped out by a monitor's account that can", async ({ cluster, setUp }) => {
    const account = await createUser(cluster, 'narrow', 'own-secret', DML);
    const monitor = { ...cluster.accounts.admin, interval: '1h' };
    const { client, hold, isFresh } = await setUp(TRIGGER, { account, source: { monitor } });
    await hold();
    await client.query(WRITE);
    await untilOnReplica(client, 'quiet');
    expect(await isFresh('target')).toBe(true);
  });
});

test('workers tell each other which tables they have written, and of DDL', async ({ cluster, spawnProxy, connect }) => {
  await cluster.primary.query(`USE shop; ${table('quiet')}; ${table('target')}`);
  await cluster.caughtUp();
  const proxy = await spawnProxy({ proxy: { workers: 2 }, ...onOneReplica(cluster) });
  const clients = [];
  while (!clients[0] || !clients[1]) {
    const client = await connect({ proxy });
    clients[client.threadId % 2] = client;
  }
  const [writer, reader] = clients;
  const release = await holdReplica(cluster, writer, reader);
  for (const v of [61, 62]) {
    await writer.query(WRITE);
    expect(await contentOf(reader, 't')).toEqual({ content: `3/6/${v}`, onReplica: false });
    await untilOnReplica(reader, 'target');
  }
  await release();

  await reader.query(TRIGGER);
  await holdReplica(cluster, reader);
  await writer.query(WRITE);
  await untilOnReplica(reader, 'quiet');
  expect(await contentOf(reader, 'target')).toEqual({ content: '2/3/5', onReplica: false });
});

test('a lookup opens no table but those that it is about', async ({ cluster, setUp }) => {
  const many = Array.from({ length: 60 }, (_, i) => `CREATE TABLE other.n${i} (id INT) ENGINE = MyISAM`);
  const { client, hold } = await setUp(many.join(';'));
  await cluster.primary.query('FLUSH LOCAL TABLES');
  const opened = () => cluster.primary.counter('Opened_table_definitions');
  const before = await opened();
  await hold();
  await client.query(WRITE);
  await untilOnReplica(client, 'quiet');
  expect((await opened()) - before).toBeLessThan(flavor === 'mysql' ? 40 : 10);
});

test('the status names the tables that keep reads on the primary, and explain those of a statement', async ({
  setUp,
}) => {
  const { proxy, client, hold } = await setUp(`CREATE VIEW w AS SELECT * FROM t; ${table('m', '', 'ENGINE = MEMORY')}`);
  await hold();
  await client.query(WRITE);
  await untilOnReplica(client, 'quiet');
  const kept = async () =>
    (await (await proxy.http('/api/status')).json()).statements.primary_tables.map(
      ({ table, cause }) => `${table} ${cause}`,
    );
  await until(async () => {
    for (const name of ['w', 'm', 'quiet']) await contentOf(client, name);
    const rows = await kept();
    return rows.includes('shop.t written') && rows.includes('shop.m table_engine');
  });

  const body = JSON.stringify({
    sql: 'SELECT * FROM w JOIN other.x WHERE v IN (SELECT v FROM shop.w)',
    schema: 'shop',
  });
  expect((await (await proxy.http('/api/explain', { method: 'POST', body })).json()).tables).toEqual([
    'shop.w',
    'other.x',
  ]);
});
