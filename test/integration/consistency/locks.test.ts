// Reads that have to wait for a lock on the primary, or see what only the primary has.

import { expect, test } from '../../support/fixtures.js';
import { answersFromReplica, readRow, running } from '../../support/reading.js';

const COUNT = 'SELECT COUNT(*) FROM t';

test.for([
  ['a read', [], COUNT],
  ['a read of a view', [], 'SELECT COUNT(*) FROM all_of_t'],
  ['an eventual read', [], `/* sluice: consistency=eventual */ ${COUNT}`],
  ['a read-only transaction', ['START TRANSACTION READ ONLY'], COUNT],
])('%s waits for a write lock, and never sees the table empty', async ([, before, sql], { cluster, connect }) => {
  await cluster.primary.query('CREATE VIEW shop.all_of_t AS SELECT * FROM shop.t');
  const [locker, reader] = [await connect(), await connect()];
  for (const each of before) await reader.query(each);
  await locker.query('LOCK TABLES b READ, t AS t WRITE');
  await locker.query('DELETE FROM t');
  await cluster.caughtUp();
  const count = reader.value(sql);
  await running(cluster.primary, 'COUNT');
  await locker.query('INSERT INTO t (v) VALUES (1), (2), (3)');
  await locker.query('UNLOCK TABLES');
  expect(await count).toBe(3);
});

test.for([
  ['UNLOCK TABLES', (locker) => locker.query('UNLOCK TABLES')],
  ['a read lock in its place', (locker) => locker.query('LOCK TABLES t READ')],
  ['BEGIN', (locker) => locker.query('BEGIN')],
  ['the end of its client', (locker) => locker.end()],
])('reads return to replicas when a write lock ends by %s', async ([, end], { proxy, connect }) => {
  const [locker, reader] = [await connect(), await connect()];
  await locker.query('LOCK TABLES b WRITE');
  expect((await readRow(reader)).server).toBe(1);
  expect(await proxy.metric('sluice_statements_total', { reason: 'table_lock' })).toBe(1);
  await end(locker);
  await answersFromReplica(reader);
});

test('a write lock that was refused keeps no read on the primary', async ({ connect }) => {
  const [locker, reader] = [await connect(), await connect()];
  await expect(locker.query('LOCK TABLES nothing WRITE')).rejects.toHaveProperty('errno', 1146);
  expect((await readRow(reader)).server).not.toBe(1);
});

test.for([
  [['SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED']],
  [['SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED', 'START TRANSACTION READ ONLY']],
  [['SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED']],
  [['SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED, READ ONLY', 'BEGIN']],
  [['SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED', 'START TRANSACTION READ ONLY']],
])('a read after %j sees a row that is not committed', async ([statements], { connect, direct }) => {
  const writer = await connect();
  await writer.query('BEGIN');
  await writer.query('INSERT INTO t (v) VALUES (40)');
  for (const reader of [await direct(), await connect()]) {
    for (const sql of statements) await reader.query(sql);
    expect(await reader.value(COUNT)).toBe(4);
  }
});
