// No stale read through the proxy: at each level, by each way of reading, after each way of writing.

import { describe } from 'vitest';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import {
  answersFromReplica,
  noChecks,
  offloadAfterWrites,
  quickChecks,
  READERS,
  readRow,
  waitsOn,
} from '../../support/reading.js';
import { delay, obstruct } from '../../support/topology.js';

const setTo = (client, value: number) => client.query(`UPDATE t SET v = ${value} WHERE id = 1`);

describe.each(Object.entries(READERS))('reading by %s', (_, read) => {
  test('a write that the replicas lack is seen on every connection', async ({ cluster, startProxy, connect }) => {
    const proxy = await startProxy(noChecks());
    const [writer, other] = [await connect({ proxy }), await connect({ proxy })];
    expect((await read(other)).server).not.toBe(1);
    await cluster.pauseReplication();
    await setTo(writer, 7);
    expect(await read(other)).toEqual({ v: 7, server: 1 });
    expect(await read(writer)).toEqual({ v: 7, server: 1 });
  });

  test('at least 90% of reads right after a write are served by replicas', async ({ startProxy, connect }) => {
    const client = await connect({ proxy: await startProxy(quickChecks()) });
    expect(await offloadAfterWrites(client, () => read(client))).toBeGreaterThanOrEqual(90);
  });

  test.for([
    ['eventual', { own: false, others: false, foreign: false }],
    ['session', { own: true, others: false, foreign: false }],
    ['global', { own: true, others: true, foreign: false }],
    ['strong', { own: true, others: true, foreign: true }],
  ])('%s sees exactly %o', async ([consistency, sees], { cluster, startProxy, connect, direct }) => {
    const proxy = await startProxy(noChecks({ consistency }));
    const [reader, other] = [await connect({ proxy }), await connect({ proxy })];
    await cluster.pauseReplication();
    const writers = { foreign: await direct(), others: other, own: reader };
    let v = 100;
    for (const [whose, writer] of Object.entries(writers)) {
      await setTo(writer, ++v);
      expect((await read(reader)).v, `after a write: ${whose}`).toBe(sees[whose] ? v : 10);
    }
  });
});

const UPDATE = 'UPDATE t SET v = 11 WHERE id = 1';
const ROUTINES = `
  CREATE PROCEDURE shop.writes() ${UPDATE};
  CREATE PROCEDURE shop.writes_then_selects() BEGIN ${UPDATE}; SELECT 1; END;
  CREATE PROCEDURE shop.writes_then_fails() BEGIN ${UPDATE}; SIGNAL SQLSTATE '45000'; END;
  CREATE PROCEDURE shop.writes_then_begins() BEGIN ${UPDATE}; START TRANSACTION; END;
  CREATE VIEW shop.bumped AS SELECT shop.bump() AS v;
  CREATE TABLE shop.m (id INT PRIMARY KEY) ENGINE = MyISAM`;

/** `fails` marks a last statement that is meant to. Each leaves 11 in row 1, unless it has a `proof` of its own. */
const WAYS = {
  'a prepared statement': { prepared: UPDATE },
  'a transaction': { sql: ['BEGIN', UPDATE, 'COMMIT'] },
  'COMMIT AND CHAIN': { sql: ['BEGIN', UPDATE, 'COMMIT AND CHAIN'] },
  'a commit by BEGIN': { sql: ['BEGIN', UPDATE, 'BEGIN'] },
  'a commit by SET autocommit': { sql: ['SET autocommit = 0', UPDATE, 'SET autocommit = 1'] },
  'a commit by LOCK TABLES': { sql: ['BEGIN', UPDATE, 'LOCK TABLES b READ'] },
  'a commit by DDL that fails': { sql: ['BEGIN', UPDATE, 'CREATE TABLE t (id INT)'], fails: true },
  'an XA transaction': { sql: ["XA START 'x'", UPDATE, "XA END 'x'", "XA PREPARE 'x'", "XA COMMIT 'x'"] },
  'a procedure': { sql: ['CALL writes()'] },
  'a procedure with a result': { sql: ['CALL writes_then_selects()'] },
  'a procedure that fails afterwards': { sql: ['CALL writes_then_fails()'], fails: true },
  'a procedure that opens a transaction afterwards': { sql: ['CALL writes_then_begins()'] },
  'a function': { sql: ['SELECT bump()'] },
  'a function in a prepared statement': { prepared: 'SELECT bump()' },
  'a function in DO': { sql: ['DO bump()'] },
  'a function in SET': { sql: ['SET @v = bump()'] },
  'a function behind a view': { sql: ['SELECT v FROM bumped'] },
  'a batch': { sql: [`DO 1; ${UPDATE}; SELECT 1`] },
  'a batch that fails afterwards': { sql: [`${UPDATE}; SELECT nothing FROM t`], fails: true },
  EXECUTE: { sql: [`PREPARE s FROM '${UPDATE}'`, 'EXECUTE s'] },
  DDL: { sql: ['ALTER TABLE t ADD w INT DEFAULT 11'], proof: 'SELECT w FROM t WHERE id = 1' },
  'a statement that failed halfway': {
    sql: ['INSERT INTO m VALUES (11), (11)'],
    fails: true,
    proof: 'SELECT id FROM m',
  },
  'a table without transactions, inside one': {
    sql: ['BEGIN', 'INSERT INTO m VALUES (11)'],
    proof: 'SELECT id FROM m',
  },
};

test.for(Object.entries(WAYS))('a write by %s is seen', async ([, way], { cluster, startProxy, connect }) => {
  const { sql = [], prepared, fails = false, proof = 'SELECT v FROM t WHERE id = 1' } = way;
  await cluster.primary.query(ROUTINES);
  await cluster.caughtUp();
  const proxy = await startProxy(noChecks());
  const [writer, reader] = [await connect({ proxy, multipleStatements: true }), await connect({ proxy })];
  await cluster.pauseReplication();

  for (const statement of sql.slice(0, -1)) await writer.query(statement);
  const last = prepared ? writer.execute(prepared) : writer.query(sql.at(-1));
  if (fails) await expect(last).rejects.toHaveProperty('sqlState');
  else await last;
  expect(await reader.value(proof)).toBe(11);
});

test('with one of two replicas held, no read is stale and the other serves them', async ({ cluster, connect }) => {
  const [held, healthy] = cluster.replicas;
  const [writer, reader] = [await connect(), await connect()];
  await held.hold();
  await setTo(writer, 7);
  await healthy.catchUpWith(cluster.primary);
  const rows = [];
  for (let i = 0; i < 50; i++) rows.push(await readRow(reader));
  expect(rows.filter(({ v }) => v !== 7)).toEqual([]);
  expect(rows.map(({ server }) => server)).toContain(healthy.serverId);
});

test('a replica that has stalled costs one wait, and serves again when it has caught up', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const [stuck] = cluster.replicas;
  const client = await connect({ proxy: await startProxy(quickChecks({ replicas: [stuck.address], max_lag: '1h' })) });
  const waits = await waitsOn(stuck);
  const release = await obstruct(stuck);
  for (let v = 100; v < 150; v++) {
    await setTo(client, v);
    expect(await readRow(client)).toEqual({ v, server: 1 });
  }
  await release();
  expect(await waits()).toBe(1);
  expect(await answersFromReplica(client)).toEqual({ v: 149, server: stuck.serverId });
});

test('a replica that is steadily behind is waited for once, and serves older sessions', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const [slow] = cluster.replicas;
  await delay(slow, 2);
  try {
    const proxy = await startProxy(quickChecks({ replicas: [slow.address], consistency: 'session', max_lag: '1h' }));
    const [earlier, busy] = [await connect({ proxy }), await connect({ proxy })];
    const waits = await waitsOn(slow);
    await earlier.query('UPDATE t SET v = 21 WHERE id = 2');
    let v = 100;
    await until(async () => {
      await setTo(busy, ++v);
      expect((await readRow(busy)).v).toBe(v);
      const [row] = await earlier.rows('SELECT v, @@server_id AS server FROM t WHERE id = 2');
      expect(row.v).toBe(21);
      return row.server === slow.serverId;
    });
    expect(await waits()).toBe(1);
  } finally {
    await delay(slow, 0);
  }
});

test('under READ COMMITTED, each read of a read-only transaction is fresh', async ({ connect }) => {
  const [writer, reader] = [await connect(), await connect()];
  await reader.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
  await reader.query('START TRANSACTION READ ONLY');
  const { server } = await readRow(reader);
  expect(server).not.toBe(1);
  for (let v = 100; v < 150; v++) {
    await setTo(writer, v);
    expect((await readRow(reader)).v).toBe(v);
  }
});

test('under READ COMMITTED, a replica that stops mid-transaction gives no stale read', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy(noChecks());
  const [writer, reader] = [await connect({ proxy }), await connect({ proxy })];
  await reader.query('SET TRANSACTION ISOLATION LEVEL READ COMMITTED');
  await reader.query('START TRANSACTION READ ONLY');
  await readRow(reader);
  await cluster.pauseReplication();
  await setTo(writer, 7);
  expect(await readRow(reader)).toEqual({ v: 7, server: 1 });
});

test('under REPEATABLE READ, the snapshot starts at the first read and then holds', async ({ cluster, connect }) => {
  const [writer, reader] = [await connect(), await connect()];
  await reader.query('START TRANSACTION READ ONLY');
  await setTo(writer, 7);
  expect((await readRow(reader)).v).toBe(7);
  await setTo(writer, 8);
  await cluster.caughtUp();
  expect((await readRow(reader)).v).toBe(7);
});

describe.each([
  ['REPEATABLE READ', 'READ COMMITTED'],
  ['READ COMMITTED', 'REPEATABLE READ'],
])('a transaction that began under %s, in a session since set to %s', (first, second) => {
  test.for([
    ['on its replica', 'DO 0'],
    ['after a move to the primary', '/* sluice: primary */ SELECT * FROM t'],
    ['through a chain', 'SELECT * FROM t', 'ROLLBACK AND CHAIN'],
    ['through those that begin inside it', 'BEGIN', 'START TRANSACTION READ ONLY', 'ROLLBACK AND CHAIN'],
    ['through one that begins after its first read', 'SELECT * FROM t', 'START TRANSACTION READ ONLY'],
  ])(
    'has the level that the primary would give it %s',
    async ([, ...statements], { cluster, startProxy, connect, direct }) => {
      const proxy = await startProxy(noChecks());
      const [writer, reader] = [await connect({ proxy }), await connect({ proxy })];
      const oracle = await direct();
      for (const client of [reader, oracle]) {
        await client.query(`SET SESSION TRANSACTION ISOLATION LEVEL ${first}`);
        await client.query('START TRANSACTION READ ONLY');
        await client.query(`SET SESSION TRANSACTION ISOLATION LEVEL ${second}`);
        for (const statement of statements) await client.query(statement);
        await readRow(client);
      }
      await cluster.pauseReplication();
      await setTo(writer, 7);
      const { v } = await readRow(oracle);
      const beginsAfresh = flavor === 'mariadb' && statements.includes('START TRANSACTION READ ONLY');
      expect(v === 7).toBe((beginsAfresh ? second : first) === 'READ COMMITTED');
      expect((await readRow(reader)).v).toBe(v);
    },
  );
});

test('LOCK TABLES ends the snapshot of a read-only transaction under autocommit = 0', async ({ connect }) => {
  const [writer, reader] = [await connect(), await connect()];
  await reader.query('SET autocommit = 0');
  await reader.query('START TRANSACTION READ ONLY');
  await readRow(reader);
  await setTo(writer, 7);
  await reader.query('LOCK TABLES t READ');
  expect((await readRow(reader)).v).toBe(7);
});

test('a consistent snapshot includes the writes before it', async ({ cluster, startProxy, connect }) => {
  const proxy = await startProxy(noChecks());
  const [writer, reader] = [await connect({ proxy }), await connect({ proxy })];
  await cluster.pauseReplication();
  await setTo(writer, 7);
  await reader.query('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
  await setTo(writer, 8);
  await cluster.resumeReplication();
  await cluster.caughtUp();
  expect((await readRow(reader)).v).toBe(7);
});

test('what was written before Sluice started is seen', async ({ cluster, startProxy, connect }) => {
  await Promise.all(cluster.replicas.map(obstruct));
  await cluster.primary.query('UPDATE shop.t SET v = 7 WHERE id = 1');
  expect(await readRow(await connect({ proxy: await startProxy() }))).toEqual({ v: 7, server: 1 });
});

test('a wait leaves no warning and no state behind', async ({ cluster, startProxy, connect }) => {
  const proxy = await startProxy(noChecks());
  const client = await connect({ proxy });
  await client.query(flavor === 'mariadb' ? 'SET max_statement_time = 30' : 'SET max_execution_time = 30000');
  await setTo(client, 7);
  await cluster.caughtUp();
  expect((await readRow(client)).server).not.toBe(1);
  expect(await client.rows('SHOW WARNINGS')).toEqual([]);
  expect((await readRow(client)).server).not.toBe(1);
  expect(await proxy.metric('sluice_pinned_connections')).toBe(0);
});
