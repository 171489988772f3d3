// Marks and waits, against a made-up primary and replica whose every step the test decides.

import { afterEach, describe, expect, test, vi } from 'vitest';
import { Freshness } from '../../../src/consistency/freshness.js';
import { gtidWait } from '../../../src/dialect/position-wait.js';
import { Server } from '../../../src/topology/server.js';
import { gtids } from '../topology/reports.js';

afterEach(() => void vi.useRealTimers());

function stage(maxReadWait = 5) {
  const world = { sequence: 5, identity: 'first', fetches: 0, followed: [], gate: Promise.resolve() };
  const position = (sequence = world.sequence) => gtids(`0-1-${sequence}`);
  const freshness = new Freshness({
    async fetchPosition() {
      world.fetches++;
      const now = position();
      await world.gate;
      return now;
    },
    maxReadWait: () => maxReadWait,
    runWait: (_, sql) => new Promise((answer) => world.followed.push({ sql, answer })),
  });
  const replica = new Server({ name: 'db2', address: { host: 'db2', port: 3306 }, weight: 1, tags: [] });
  const wait = (missing, timeout) => gtidWait({ flavor: 'mariadb', number: 101119 }, missing, timeout);
  const checkPrimary = () => {
    const sample = { identity: world.identity, flavor: 'mariadb', method: 'gtid', position: position() } as const;
    freshness.observePrimary(sample, freshness.bookmark());
  };
  const checkReplica = (sequence = world.sequence) =>
    freshness.observeReplica(replica, { position: position(sequence), wait }, freshness.bookmark());
  const commit = () => freshness.recordCommit(`0-1-${++world.sequence}`);
  checkPrimary();
  checkReplica();
  return { world, freshness, replica, checkPrimary, checkReplica, commit };
}

const nextTurn = () => new Promise(setImmediate);

test("a reader waits for Sluice's writes, not for later ones of others", () => {
  const { world, freshness, replica, checkPrimary, commit } = stage();
  const writeNumber = commit();
  world.sequence = 50;
  checkPrimary();
  expect(freshness.waitFor(replica, writeNumber).sql).toContain("'0-1-6'");
});

test('a replica that always lags serves the write numbers that are old enough, however many checks have passed', () => {
  const { world, replica, checkPrimary, checkReplica, commit } = stage();
  const numbers = Array.from({ length: 5000 }, () => {
    const writeNumber = commit();
    checkPrimary();
    return writeNumber;
  });
  checkReplica(world.sequence - 20);
  expect(replica.applied).toBe(numbers.at(-21));
  checkReplica(5);
  expect(replica.applied).toBe(1);
});

test('each of many commits between two checks gets a write number of its own, and a wait that covers it', () => {
  const { freshness, replica, commit } = stage();
  const numbers = Array.from({ length: 1000 }, commit);
  expect(numbers).toEqual(numbers.map((_, i) => i + 2));
  expect(replica.applied).toBe(1);
  expect(freshness.waitFor(replica, numbers.at(-1)).sql).toContain("'0-1-1005'");
  expect(freshness.recordUnknown()).toBe(1002);
});

test('an unknown write costs one fetch, and only when a read needs it', async () => {
  const { world, freshness, replica, commit } = stage();
  const before = commit();
  world.sequence++;
  freshness.recordUnknown();
  const after = commit();
  expect(freshness.waitFor(replica, before)).toBeDefined();
  expect(freshness.waitFor(replica, after)).toBeUndefined();
  expect(world.fetches).toBe(0);
  expect(await Promise.all([freshness.locate(after), freshness.locate(after)])).toEqual([true, true]);
  expect(world.fetches).toBe(1);
  expect(freshness.waitFor(replica, after).sql).toContain("'0-1-8'");
});

test('an unknown write that wrote nothing needs no wait', async () => {
  const { freshness, replica } = stage();
  const writeNumber = freshness.recordUnknown();
  await freshness.locate(writeNumber);
  expect(replica.applied).toBe(writeNumber);
});

test('GTID text that cannot be read counts as an unknown write', () => {
  const { freshness, replica } = stage();
  expect(freshness.waitFor(replica, freshness.recordCommit('garbage'))).toBeUndefined();
});

test('a fetch that began before the call does not serve latest()', async () => {
  const { world, freshness, replica } = stage();
  let open: () => void;
  world.gate = new Promise((resolve) => {
    open = resolve;
  });
  const early = freshness.latest();
  await nextTurn();
  world.sequence++;
  const late = freshness.latest();
  open();
  expect(await early).toBeLessThanOrEqual(replica.applied);
  expect(await late).toBeGreaterThan(replica.applied);
});

test.each([
  ['a failover', 'second'],
  ['a restart of the primary', 'first'],
])('after %s that lost transactions, nothing waits for them', (_, identity) => {
  const { world, freshness, replica, checkPrimary, commit } = stage();
  const lost = commit();
  const wait = freshness.waitFor(replica, lost);
  Object.assign(world, { sequence: 5, identity });
  checkPrimary();
  expect(replica.applied).toBe(lost);

  // The new history uses the same number again, and a wait from the old one proves nothing about it.
  const next = commit();
  expect(wait.settle('0')).toBe(false);
  expect(freshness.isWorthWaiting(replica)).toBe(true);
  expect(freshness.waitFor(replica, next).sql).toContain("'0-1-6'");
});

test('`applied` drops when a replica is restored to an older state, whatever a wait proved', () => {
  const { freshness, replica, checkReplica, commit } = stage();
  const writeNumber = commit();
  freshness.waitFor(replica, writeNumber).settle('0');
  expect(replica.applied).toBe(writeNumber);
  checkReplica(2);
  expect(replica.applied).toBe(0);
});

describe("a replica's delay", () => {
  function timed(maxReadWait = 5) {
    vi.useFakeTimers({ toFake: ['performance'] });
    const staged = stage(maxReadWait);
    const { world, freshness, replica, commit } = staged;
    return {
      ...staged,
      isQuick: () => freshness.isWorthWaiting(replica),
      /** A read waits this long for a new write. */
      readWaits(ms, value = '0') {
        const wait = freshness.waitFor(replica, commit());
        wait.begin();
        vi.advanceTimersByTime(ms);
        wait.settle(value);
      },
      /** Answers the wait in the readers' place after this long, and gives its statement. */
      async followerWaits(ms, value = '0') {
        while (world.followed.length === 0) await nextTurn();
        const { sql, answer } = world.followed.shift();
        vi.advanceTimersByTime(ms);
        answer(value);
        await nextTurn();
        return sql;
      },
    };
  }

  test('a read gives up after five times max_read_wait', () => {
    const { freshness, replica, commit } = timed();
    expect(freshness.waitFor(replica, commit()).sql).toContain('0.025)');
  });

  test('nobody waits in the place of readers while the replica is quick', async () => {
    const { world, readWaits, isQuick } = timed();
    for (let i = 0; i < 10; i++) readWaits(1);
    await nextTurn();
    expect([isQuick(), world.followed]).toEqual([true, []]);
  });

  test('two slow waits are a hiccup, and three in a row are lag', () => {
    const { readWaits, isQuick } = timed();
    const verdicts = [9, 9, 1, 9, 9, 9].map((ms) => readWaits(ms) ?? isQuick());
    expect(verdicts).toEqual([true, true, true, true, true, false]);
  });

  test('no read joins a wait that is overdue, and one that never ends is forgotten', () => {
    const { freshness, replica, commit, isQuick } = timed();
    freshness.waitFor(replica, commit()).begin();
    expect([4, 2, 60].map((ms) => vi.advanceTimersByTime(ms) && isQuick())).toEqual([true, false, true]);
  });

  test('after a timeout, its position is kept fresh, and only a new write that arrives quickly clears it', async () => {
    const { replica, commit, readWaits, followerWaits, isQuick } = timed();
    readWaits(25, '-1');
    expect(await followerWaits(15)).toContain("'0-1-6'");
    expect([replica.applied, isQuick()]).toEqual([2, false]);

    commit();
    await followerWaits(40);
    expect([replica.applied, isQuick()]).toEqual([3, false]);
    commit();
    await followerWaits(1);
    expect([replica.applied, isQuick()]).toEqual([4, true]);
  });

  test('an old write that is found at once says nothing of new ones', async () => {
    const { world, freshness, readWaits, followerWaits, isQuick } = timed();
    readWaits(25, '-1');
    await followerWaits(15);
    freshness.recordCommit(`0-1-${++world.sequence}`, performance.now() - 500);
    await followerWaits(0);
    expect(isQuick()).toBe(false);
  });

  test('with max_read_wait = 0 no read waits, and the position is still kept fresh', async () => {
    const { replica, commit, followerWaits, isQuick } = timed(0);
    const writeNumber = commit();
    await followerWaits(1);
    expect([replica.applied, isQuick()]).toEqual([writeNumber, false]);
  });
});
