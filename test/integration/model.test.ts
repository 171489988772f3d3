// Random interleavings of several clients' statements must give the same answers through a pool of two as on direct
// connections. MODEL_RUNS and MODEL_SEED make a long run, or repeat one.

import fc from 'fast-check';
import * as p from '../../src/protocol/constants.js';
import { expect } from '../support/fixtures.js';
import { test } from '../support/sharing.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 25);
const SEED = Number(process.env.MODEL_SEED ?? 1);
const CLIENTS = [0, p.CLIENT_DEPRECATE_EOF, p.CLIENT_SESSION_TRACK, p.CLIENT_DEPRECATE_EOF | p.CLIENT_SESSION_TRACK];

/** `#` is the client's own row, so that no statement waits for another client's lock. */
const FREE = [
  'SELECT * FROM t',
  'SELECT v FROM shop.t WHERE id = #',
  'SELECT 1',
  'SELECT SQL_CALC_FOUND_ROWS v FROM t LIMIT 1',
  'SELECT v FROM t LIMIT 1, 2',
  "SELECT CAST('#x' AS SIGNED) FROM t LIMIT 2",
  "SELECT CAST('#y' AS SIGNED)",
  'SELECT nothing FROM t',
  'SELECT FROM_UNIXTIME(0), DATABASE(), 1 / 3, "v", HEX(\'a\') FROM t LIMIT 1',
  'SELECT v FROM t WHERE id = # FOR UPDATE',
  'INSERT INTO t (v) VALUES (#)',
  'INSERT INTO t (v) VALUES (LAST_INSERT_ID()), (ROW_COUNT())',
  'INSERT INTO t VALUES (#, 0)',
  'INSERT IGNORE INTO t VALUES (#, 0)',
  'UPDATE t SET v = v + 1 WHERE id = #',
  'UPDATE t SET v = LAST_INSERT_ID(v) WHERE id = #',
  'SELECT LAST_INSERT_ID()',
  'SELECT ROW_COUNT()',
  'SELECT ROW_COUNT(), LAST_INSERT_ID() FROM t LIMIT 1',
  'SELECT SQL_CALC_FOUND_ROWS v FROM shop.t LIMIT 1\0SELECT FOUND_ROWS()',
  'SELECT v FROM shop.t LIMIT 1, 2\0SET max_sort_length = 10#\0SELECT FOUND_ROWS()',
  'SHOW WARNINGS',
  'SHOW COUNT(*) ERRORS',
  'SELECT @@warning_count',
  "SET time_zone = '+0#:00'",
  "SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES'",
  'SET sql_mode = DEFAULT, div_precision_increment = #',
  "SET sql_mode = 'NO_ZERO_DATE', sql_select_limit = 2",
  'SET sql_select_limit = DEFAULT',
  'SET NAMES utf8',
  'SET NAMES latin1',
  'SET NAMES utf8mb4',
  "SET time_zone = 'nowhere'",
  'SELECT @@time_zone, @@sql_mode, @@autocommit',
  'SET SESSION TRANSACTION READ ONLY',
  'SET SESSION TRANSACTION READ WRITE',
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
  'USE other',
  'USE shop',
  'SET @a = #',
  'SELECT @a := CONCAT(COALESCE(@a, 0), v) FROM t WHERE id = #',
  'SELECT @a',
  'USE shop\0CALL reads_twice()',
  'COMMIT',
  'ROLLBACK',
  'SAVEPOINT a',
  'ROLLBACK TO a',
  "SELECT RELEASE_LOCK('m')",
  'DROP TEMPORARY TABLE IF EXISTS b',
  'SELECT COUNT(*) FROM b',
  'ping',
  'reset',
];

/** These keep a connection. One client at a time may, which leaves the others the second. */
const HOLDING = [
  'BEGIN',
  'START TRANSACTION READ ONLY',
  'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY',
  'SET TRANSACTION READ ONLY',
  'COMMIT AND CHAIN',
  'SET autocommit = 0',
  "SELECT GET_LOCK('m', 0)",
  'CREATE TEMPORARY TABLE shop.b SELECT 1 AS a',
];
const LETTING_GO = [
  'ROLLBACK',
  'SET autocommit = 1',
  'SET SESSION TRANSACTION READ WRITE',
  'DO RELEASE_ALL_LOCKS()',
  'DROP TEMPORARY TABLE IF EXISTS shop.b',
];

/** One client goes in and out of transactions in every way, while a second writes and a third reads. */
const IN_TRANSACTIONS = [
  'BEGIN',
  'START TRANSACTION READ ONLY',
  'START TRANSACTION READ WRITE',
  'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY',
  'SET TRANSACTION READ ONLY',
  'SET TRANSACTION READ WRITE',
  'SET TRANSACTION ISOLATION LEVEL READ COMMITTED',
  'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ',
  'SET SESSION TRANSACTION READ ONLY',
  'SET SESSION TRANSACTION READ WRITE',
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
  'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ',
  'SET autocommit = 0',
  'SET autocommit = 1',
  'COMMIT',
  'COMMIT AND CHAIN',
  'ROLLBACK',
  'ROLLBACK AND CHAIN',
  'SAVEPOINT a',
  'ROLLBACK TO a',
  'RELEASE SAVEPOINT a',
  'SELECT * FROM t',
  'SELECT v FROM t WHERE id = 2',
  'SELECT * FROM unsafe',
  'SELECT nothing FROM t',
  'SELECT 1',
  'UPDATE t SET v = v + 1 WHERE id = #',
  "SELECT GET_LOCK('m', 0)\0SELECT RELEASE_LOCK('m')",
  'LOCK TABLES t READ\0SELECT * FROM t\0UNLOCK TABLES',
  'SET @a = 1',
  'SHOW WARNINGS',
];

const stepOf = (client, sql) => fc.record({ client, sql, isPrepared: fc.boolean() });
const anyClient = fc.nat(CLIENTS.length - 1);
const MIXES = {
  'all kinds of statement': fc.oneof(
    { weight: 6, arbitrary: stepOf(anyClient, fc.constantFrom(...FREE)) },
    { weight: 1, arbitrary: stepOf(anyClient, fc.constantFrom(...HOLDING)) },
  ),
  transactions: fc.oneof(
    { weight: 6, arbitrary: stepOf(fc.constant(0), fc.constantFrom(...IN_TRANSACTIONS)) },
    { weight: 1, arbitrary: stepOf(fc.constant(1), fc.constant('UPDATE t SET v = v + 1 WHERE id = #')) },
    { weight: 1, arbitrary: stepOf(fc.constant(2), fc.constant('SELECT * FROM t')) },
  ),
};

function* scheduleOf(chosen) {
  let holder = -1;
  for (const { client, sql, isPrepared } of chosen) {
    if (HOLDING.includes(sql) && holder !== client) {
      if (holder >= 0) yield* LETTING_GO.map((each) => ({ client: holder, sql: each }));
      holder = client;
    }
    for (const part of sql.replaceAll('#', client + 1).split('\0')) yield { client, sql: part, isPrepared };
  }
}

async function perform(wire, { sql, isPrepared }) {
  // MySQL's answer to a ping repeats the last statement's count of warnings, which no driver reads.
  if (sql === 'ping') return { ...(await wire.command(p.COM_PING)), warnings: 0 };
  if (sql === 'reset') return wire.command(p.COM_RESET_CONNECTION);
  if (!isPrepared || !/^(SELECT|INSERT|UPDATE|SET time)/.test(sql)) {
    wire.send(Buffer.from(`\x03${sql}`));
    return wire.results();
  }
  const prepared = await wire.prepare(sql);
  return prepared.error ? prepared : wire.execute(prepared.id);
}

const timeout = 90_000 + RUNS * 3000;

test.for(Object.keys(MIXES))(
  'a pool of two answers as direct connections do: %s',
  { timeout },
  async (mix, { cluster, small, wire }) => {
    const steps = fc.array(MIXES[mix], { minLength: 1, maxLength: 120, size: 'max' });
    await cluster.primary.query('CREATE TABLE shop.unsafe (a INT) ENGINE = MyISAM');
    await cluster.primary.query('CREATE PROCEDURE shop.reads_twice() BEGIN SELECT 1; SELECT v FROM t LIMIT 1; END');
    const answersOn = async (port, chosen) => {
      const clients = [];
      for (const flags of CLIENTS) clients.push(await wire({ port, flags }));
      await clients[0].query('TRUNCATE t');
      await clients[0].query('INSERT INTO t (v) VALUES (10), (20), (30), (40), (50)');
      const answers = [];
      for (const step of scheduleOf(chosen)) answers.push([step, await perform(clients[step.client], step)]);
      for (const client of clients) await client.command(p.COM_RESET_CONNECTION);
      for (const client of clients) client.close();
      return answers;
    };
    await fc.assert(
      fc.asyncProperty(steps, async (chosen) => {
        const expected = await answersOn(cluster.primary.port, chosen);
        await cluster.caughtUp();
        expect(await answersOn(small.port, chosen)).toEqual(expected);
      }),
      { numRuns: RUNS, seed: SEED },
    );
    expect(await small.metric('sluice_statements_total', { role: 'replica' })).toBeGreaterThan(0);
  },
);
