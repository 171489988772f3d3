// Marks and waits, against a made-up primary and replica whose every step the test decides.

import { afterEach, expect, test, vi } from 'vitest';
import { Freshness } from '../../../src/consistency/freshness.js';
import { gtidWait } from '../../../src/dialect/position-wait.js';
import { Server } from '../../../src/topology/server.js';
import { gtids } from '../topology/reports.js';

afterEach(() => void vi.useRealTimers());

function stage() {
  const world = { sequence: 5, identity: 'first', fetches: 0, trials: [], gate: Promise.resolve() };
  const position = (sequence = world.sequence) => gtids(`0-1-${sequence}`);
  const freshness = new Freshness({
    async fetchPosition() {
      world.fetches++;
      const now = position();
      await world.gate;
      return now;
    },
    runWait: async () => world.trials.shift(),
  });
  const replica = new Server({ name: 'db2', address: { host: 'db2', port: 3306 }, weight: 1, tags: [] });
  const wait = (missing) => gtidWait({ flavor: 'mariadb', number: 101119 }, missing);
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
  expect(freshness.isStuck(replica)).toBe(false);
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

test('a replica that is steadily behind stays stuck until a trial shows that it keeps up', async () => {
  const { world, freshness, replica, checkReplica, commit } = stage();
  freshness.waitFor(replica, commit()).settle('-1');
  for (const trial of ['-1', undefined, '0']) {
    checkReplica(world.sequence - 1);
    expect(freshness.isStuck(replica)).toBe(true);
    world.trials.push(trial);
    commit();
    await nextTurn();
  }
  expect(freshness.isStuck(replica)).toBe(false);
});

test('a slow replica that catches up between writes costs ever fewer waits', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const { freshness, replica, checkReplica, commit } = stage();
  const waitedAt = [];
  for (let second = 0; second < 80; second++) {
    const wait = freshness.waitFor(replica, commit());
    if (wait) waitedAt.push(second);
    wait?.settle('-1');
    vi.advanceTimersByTime(1000);
    checkReplica();
  }
  expect(waitedAt).toEqual([0, 1, 3, 11, 41, 71]);
});
