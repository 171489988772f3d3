// Which replicas are fit for reads, how far they lag, and when they return to the rotation.

import { expect, test } from 'vitest';
import { covers } from '../../../src/dialect/position.js';
import { parseCoordinates } from '../../../src/dialect/position-text.js';
import { LAGGING } from '../../../src/topology/driver.js';
import { LagGauge } from '../../../src/topology/lag.js';
import { assess } from '../../../src/topology/replication/fitness.js';
import { hasDiverged, primaryPosition } from '../../../src/topology/replication/method.js';
import { rotate } from '../../../src/topology/rotation.js';
import { BLIND, CONNECTING, down, from, gtids, neverSeen, readOnly, replica, STOPPED, writable } from './reports.js';

/** Judges the last server at `now`. `history` gives the primary's position at each earlier time. */
function judge(reports, { history = { 0: '0-1-5' }, now = 0 } = {}) {
  const gauge = new LagGauge();
  for (const [at, text] of Object.entries(history)) gauge.recordPrimary(gtids(text), Number(at));
  const judged = reports.at(-1);
  judged.observation.startedAt = now;
  return assess(judged, { reports, primary: reports[0], gauge, maxLag: 5000, primaryAfterWrite: 1000 });
}

const NO_GTIDS = { loggedGtids: undefined, appliedGtids: undefined };
const DEAD = down(writable(1));

test.each([
  ['healthy', [writable(1), replica(2, from(1))]],
  ['knows its source by another name', [writable(1), replica(2, from(1, { host: 'internal' }))]],
  ['has a foreign channel too', [writable(1), replica(2, from(9, STOPPED), from(1))]],
  ['is at the end of a chain', [writable(1), replica(2, from(1)), replica(3, from(2))]],
  ['reports lag from a skewed clock', [writable(1), replica(2, from(1, { secondsBehind: 3600 }))]],
  ['has lost its primary', [DEAD, replica(2, from(1, CONNECTING))]],
  ['was stopped by a failover tool', [DEAD, replica(2, from(1, STOPPED))]],
  ['cannot be asked, but is read-only and level', [writable(1, BLIND), readOnly(2, BLIND)]],
])('a replica serves when it: %s', (_, reports) => {
  expect(judge(reports)).toMatchObject({ problem: undefined, lag: 0 });
});

test.each([
  [[writable(1), down(replica(2, from(1)), 'unknown')], /cannot check it/],
  [[writable(1), replica(2, from(1, CONNECTING))], /not receiving/],
  [[writable(1), replica(2, from(1, { applying: false, error: '1062' }))], /not applying changes \(error 1062\)/],
  [[DEAD, replica(2)], /from no server/],
  [[writable(1), replica(2, from(9, { host: 'db1' }))], /does not lead/],
  [[writable(1), writable(2), replica(3, from(1, { host: 'db2', ...CONNECTING }))], /does not lead/],
  [[neverSeen(1), replica(2, from(9))], /does not lead/],
  [[writable(1), replica(2, from(3)), replica(3, from(2))], /does not lead/],
  [[writable(1), down(replica(2, from(1))), replica(3, from(2))], /its source db2/],
  [[writable(1), replica(2, from(1, { filters: ['Replicate_Do_DB'] })), replica(3, from(2))], /db2 has replication/],
  [[writable(1, { binaryLog: { filters: ['Binlog_Do_DB'] } }), replica(2, from(1))], /db1 has binary log filters/],
  [[writable(1, BLIND), writable(2, BLIND)], /lacks SLAVE MONITOR, and the server is not read_only/],
  [[writable(1, NO_GTIDS), readOnly(2, { ...BLIND, ...NO_GTIDS })], /lacks SLAVE MONITOR, and GTIDs are off/],
  [[writable(1, BLIND), readOnly(2, { ...BLIND, appliedGtids: gtids('0-1-4') })], /lag is unknown/],
])('case %#: a replica does not serve', (reports, problem) => {
  expect(judge(reports).problem).toMatch(problem);
});

test('lag is the age of the first position that the replica lacks, whatever it reports', () => {
  const history = { 0: '0-1-5', 1000: '0-1-5', 2000: '0-1-6', 3000: '0-1-7' };
  const stalled = replica(2, from(1, { secondsBehind: 0 }));
  expect(judge([writable(1), stalled], { history, now: 4000 })).toMatchObject({ lag: 2000, problem: undefined });
  expect(judge([writable(1), stalled], { history, now: 7001 }).problem).toBe(LAGGING);
  expect(judge([DEAD, stalled], { history, now: 60_000 })).toMatchObject({ lag: 1000, problem: undefined });
});

test('a replica that is behind all that was seen of the primary is taken at its word', () => {
  const behind = replica(2, from(1, { secondsBehind: 60 }));
  expect(judge([writable(1), behind], { history: { 0: '0-1-900' } })).toMatchObject({ lag: 60_000, problem: LAGGING });
});

test('coordinates count only for a direct replica', () => {
  const executed = parseCoordinates(1, 'bin.000001', '500');
  const primary = writable(1, { ...NO_GTIDS, binaryLog: { end: executed, filters: [] } });
  const middle = readOnly(2, { ...NO_GTIDS, channels: [from(1, { executed })] });
  const last = readOnly(3, { ...NO_GTIDS, channels: [from(2, { executed })] });
  expect(judge([primary, middle]).applied.position).toBe(executed);
  expect(judge([primary, middle, last])).toMatchObject({ problem: undefined, applied: undefined });
});

test('with no position at all, a replica holds what is primary_after_write old, less its lag', () => {
  const primary = writable(1, NO_GTIDS);
  const holdsAt = (now, secondsBehind) => {
    const { applied } = judge([primary, replica(2, from(1, { secondsBehind }))], { now });
    return covers(applied.position, primaryPosition(primary.sample, 10_000));
  };
  expect([holdsAt(10_999, 0), holdsAt(11_000, 0), holdsAt(11_000, 1)]).toEqual([false, true, false]);
});

test('a MariaDB replica that is ahead of the primary in one of its domains has diverged', () => {
  const diverged = (text) => hasDiverged(readOnly(2, { appliedGtids: gtids(text) }).sample, writable(1).sample);
  expect(['0-1-5', '0-1-5,9-9-9', '0-1-6'].map(diverged)).toEqual([false, false, true]);
});

/** The state after each of these checks, half a second apart. */
function states(checks, primaryDown = false) {
  let rotation: ReturnType<typeof rotate>;
  return checks.map((check, i) => {
    const fitness =
      typeof check === 'string' ? { problem: check } : { lag: check, problem: check > 5000 ? LAGGING : undefined };
    rotation = rotate(rotation, fitness, i * 500, { maxLag: 5000, interval: 500, primaryDown });
    return rotation.state === 'in';
  });
}

test('a replica leaves at once, and returns after a healthy second', () => {
  expect(states([0, 'stopped', 0, 0, 0])).toEqual([true, false, false, false, true]);
});

test('a replica that keeps failing, or hovers at max_lag, does not flap', () => {
  expect(states(['stopped', 0, 0, 'stopped', 0, 0, 'stopped'])).not.toContain(true);
  expect(states([5100, 4900, 4800, 4900, 4700, 5100, 4900])).not.toContain(true);
  expect(states([4900, 5000, 4800])).not.toContain(false);
});

test('while the primary is down, a replica returns at once', () => {
  expect(states(['not receiving', 0], true)).toEqual([false, true]);
});
