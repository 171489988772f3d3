// A pool's lending, waiting and closing, with connections that lead nowhere.

import { performance } from 'node:perf_hooks';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ConnectionLost } from '../../../src/pool/link.js';
import { Pool } from '../../../src/pool/pool.js';
import { PoolEntry } from '../../../src/pool/pool-entry.js';
import { SqlError } from '../../../src/protocol/errors.js';

const ER_CON_COUNT_ERROR = 1040;
const ER_ACCESS_DENIED_ERROR = 1045;
const WAIT = 5000;
const MAX_EXTRA_CONNECTIONS = 2;

beforeEach(() => {
  vi.useFakeTimers();
  // The pool reads the clock of `node:perf_hooks`, which fake timers leave alone.
  vi.spyOn(performance, 'now').mockImplementation(() => Date.now());
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const settle = (ms = 0) => vi.advanceTimersByTimeAsync(ms);
const requestOf = (account = 'app', more = {}) => ({
  poolKey: { id: account, user: account },
  session: {},
  isUrgent: false,
  ...more,
});

function stage(max, overflow = 0) {
  const server = { open: 0, peak: 0, logins: 0, refusal: undefined };
  const connector = {
    role: 'primary',
    config: { pool: { max, overflow, wait: WAIT, connectTimeout: 1000 } },
    abort() {},
    async open(poolKey) {
      if (server.refusal) throw new SqlError(server.refusal, 'HY000', Buffer.from('refused'));
      server.peak = Math.max(server.peak, ++server.open);
      const link = {};
      link.closed = new Promise((resolve) => {
        link.destroy = (why) => {
          link.failure ??= new ConnectionLost(why);
          resolve();
        };
      }).then(() => server.open--);
      link.quit = () => link.destroy('quit');
      const session = { baseline: {} };
      return {
        id: ++server.logins,
        role: 'primary',
        poolKey,
        link,
        session,
        entry: new PoolEntry(),
        statements: { forgetAll() {} },
        suits: () => true,
        vacate() {},
      };
    },
  };
  const pool = new Pool('db1', connector);
  /** Gives an object that comes to hold the connection or the error. */
  const wait = (request = requestOf()) => {
    const outcome = {};
    pool.acquire(request).then(
      (connection) => Object.assign(outcome, { connection }),
      (error) => Object.assign(outcome, { error }),
    );
    return outcome;
  };
  return { pool, server, wait };
}

test('a client gets its last connection again, and without waiting', async () => {
  const { pool } = stage(2);
  const [a, b] = [requestOf(), requestOf()];
  expect(pool.take(a)).toBeUndefined();
  for (const connection of await Promise.all([pool.acquire(a), pool.acquire(b)])) pool.release(connection);
  for (const connection of [pool.take(a), pool.take(b)].reverse()) pool.release(connection);
  expect([pool.take(b).id, pool.take(a).id, pool.take(a)]).toEqual([1, 2, undefined]);
});

test('at its size, clients are served in the order of their coming', async () => {
  const { pool, server, wait } = stage(1);
  const connection = await pool.acquire(requestOf());
  const [second, third] = [wait(), wait()];
  pool.release(connection);
  await settle();
  expect([second, third, pool.waiting, server.logins]).toEqual([{ connection }, {}, 1, 1]);
});

test("another account's idle connection is replaced, and closed first", async () => {
  const { pool, server } = stage(1);
  pool.release(await pool.acquire(requestOf('a')));
  expect(pool.take(requestOf('b'))).toBeUndefined();
  expect((await pool.acquire(requestOf('b'))).poolKey.id).toBe('b');
  expect(server).toMatchObject({ logins: 2, peak: 1 });
});

test('a wait ends with an error at pool.wait, or when it is cancelled', async () => {
  const { pool, wait } = stage(1);
  await pool.acquire(requestOf());
  const request = requestOf();
  const [patient, cancelled] = [wait(), wait(request)];
  pool.cancel(request, new Error('killed'));
  await settle(WAIT - 100);
  expect([patient, cancelled.error.message]).toEqual([{}, 'killed']);
  await settle(200);
  expect(patient.error).toMatchObject({ code: ER_CON_COUNT_ERROR, message: expect.stringContaining('pool.max (1)') });
  expect([pool.waiting, vi.getTimerCount()]).toEqual([0, 0]);
});

test('a reserved connection is reclaimed only when someone waits and its client is not using it', async () => {
  const { pool, wait } = stage(1);
  const connection = await pool.acquire(requestOf());
  const reclaim = vi.fn(async () => pool.release(connection));
  pool.reserve(connection, reclaim);
  expect([connection.entry.state, pool.load]).toEqual(['reserved', 0]);
  pool.assign(connection, {});
  const other = wait();
  await settle(100);
  expect(reclaim).not.toHaveBeenCalled();
  pool.reserve(connection, reclaim);
  await settle();
  expect([other, reclaim.mock.calls.length]).toEqual([{ connection }, 1]);
});

test('a retired connection finishes its work, and is never lent again', async () => {
  const { pool, wait } = stage(1);
  const connection = await pool.acquire(requestOf());
  pool.retire(connection);
  const next = wait();
  await settle();
  expect(connection.link.failure).toBeUndefined();
  pool.release(connection);
  await settle();
  expect([connection.entry.state, next.connection.id]).toEqual(['closing', 2]);
});

test('the borrower hears of a connection that closes, and its slot is free again', async () => {
  const { pool, wait } = stage(1);
  const connection = await pool.acquire(requestOf());
  const connectionClosed = vi.fn();
  pool.assign(connection, { connectionClosed });
  const next = wait();
  connection.link.destroy('cut');
  await settle();
  expect([connectionClosed.mock.calls.length, next.connection.id, pool.size]).toEqual([1, 2, 1]);
});

test('when its server is down, it cuts only what can run elsewhere', async () => {
  const { pool, wait } = stage(2);
  const [read, write] = [await pool.acquire(requestOf()), await pool.acquire(requestOf())];
  pool.assign(read, { isExpendable: true, connectionClosed() {} });
  pool.assign(write, { isExpendable: false, connectionClosed() {} });
  const waiting = wait();
  pool.dropWaiting('db1 is down');
  await settle();
  expect([read.link.failure?.message, write.link.failure, waiting.error]).toEqual([
    'db1 is down',
    undefined,
    expect.any(ConnectionLost),
  ]);
});

test.for([ER_CON_COUNT_ERROR, ER_ACCESS_DENIED_ERROR])(
  'when the server refuses a login with %i, a client waits for a connection that is open',
  async (code) => {
    const { pool, server, wait } = stage(5);
    const connection = await pool.acquire(requestOf());
    server.refusal = code;
    const strangers = requestOf('other');
    const stranger = wait(strangers);
    const known = wait();
    await settle();
    expect([stranger.error?.code, known]).toEqual([code === ER_CON_COUNT_ERROR ? undefined : code, {}]);
    pool.cancel(strangers, new Error('it has gone'));
    pool.release(connection);
    await settle();
    expect(known).toEqual({ connection });
  },
);

test('urgent requests get a few extra connections, which close after one use', async () => {
  const { pool, server, wait } = stage(1);
  await pool.acquire(requestOf());
  const plain = wait();
  const urgent = Array.from({ length: MAX_EXTRA_CONNECTIONS + 1 }, () => wait(requestOf('app', { isUrgent: true })));
  await settle(2000);
  expect([server.open, pool.size, urgent.at(-1)]).toEqual([1 + MAX_EXTRA_CONNECTIONS, 1, {}]);
  pool.release(urgent[0].connection);
  await settle(100);
  expect([urgent[0].connection.entry.state, urgent.at(-1).connection.entry.isExtra, plain]).toEqual([
    'closing',
    true,
    {},
  ]);
});

test("an account keeps its one connection between statements, however many of another's wait", async () => {
  const { pool, server, wait } = stage(3);
  let modest = await pool.acquire(requestOf('modest'));
  const greedy = Array.from({ length: 10 }, () => wait(requestOf('greedy')));
  await settle();
  for (let i = 0; i < 20; i++) {
    pool.release(modest);
    await settle(5);
    modest = pool.take(requestOf('modest'));
  }
  expect(server.logins).toBe(3);
  pool.release(modest);
  await settle(200);
  expect([greedy.filter(({ connection }) => connection).length, server.peak]).toEqual([3, 3]);
});

test('overflow opens only once the pool is stuck, and never takes the place of a connection within the limit', async () => {
  const { pool, server, wait } = stage(1, 2);
  await pool.acquire(requestOf());
  const waiters = [wait(), wait(), wait()];
  await settle(200);
  expect(server.open).toBe(1);
  await settle(200);
  expect([server.open, waiters[2]]).toEqual([3, {}]);
  pool.release(waiters[0].connection);
  await settle();
  expect(waiters[2]).toEqual(waiters[0]);
  pool.release(waiters[1].connection);
  const stranger = wait(requestOf('other'));
  await settle(200);
  expect([stranger.connection.entry.isExtra, pool.size, server.peak]).toEqual([true, 1, 3]);
});
