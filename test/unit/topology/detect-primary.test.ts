// Which server is the primary, after each history of checks.

import { expect, test } from 'vitest';
import { candidatesOf } from '../../../src/topology/replication/candidates.js';
import { detectPrimary, hasChallenger } from '../../../src/topology/replication/detect-primary.js';
import { NO_ROLES } from '../../../src/topology/roles.js';
import { BLIND, CONNECTING, down, from, neverSeen, readOnly, replica, STOPPED, writable } from './reports.js';

/** Each round is a check of every server; they run side by side, and one round follows another. */
function after(...rounds) {
  return rounds.reduce((roles, reports, round) => {
    const times = { startedAt: 2 * round, endedAt: 2 * round + 1 };
    const timed = reports.map((report) => ({ ...report, observation: { ...report.observation, ...times } }));
    return detectPrimary(roles, candidatesOf(timed, roles.primary));
  }, NO_ROLES);
}

const writer = (...rounds) => (after(...rounds).writable ? after(...rounds).primary : 'nobody');
const following = (id, ...channels) => writable(id, { channels });
const HEALTHY = [writable(1), replica(2, from(1)), replica(3, from(1))];
const DEAD = down(writable(1));
const orphan = (id) => replica(id, from(1, CONNECTING));
const elsewhere = { host: '10.0.0.1' };

test.each([
  ['the only candidate', [replica(1, from(2)), writable(2)], 'db2'],
  ['a source under another host name', [following(1, from(2, elsewhere)), writable(2)], 'db2'],
  ['a primary that replicates from a foreign server', [following(1, from(9)), replica(2, from(1))], 'db1'],
  ['the candidate that replicas follow', [writable(1), writable(2), replica(3, from(2))], 'db2'],
  ['two candidates and no replica', [writable(1), writable(2)], 'nobody'],
  ['replicas that disagree', [writable(1), writable(2), replica(3, from(1)), replica(4, from(2))], 'nobody'],
  ['a writable replica that is only stopped', [writable(1), following(2, from(1, STOPPED))], 'db1'],
  ['an earlier failover', [neverSeen(1), writable(2), replica(3, from(2))], 'db2'],
  ['an earlier failover with no RESET', [neverSeen(1), following(2, from(1, STOPPED)), replica(3, from(2))], 'db2'],
  ['a detached replica, while others await the primary', [neverSeen(1), writable(2), orphan(3)], 'nobody'],
  ['a writable replica of an unseen primary', [neverSeen(1), following(2, from(1, elsewhere))], 'nobody'],
  ['an active and a passive server', [following(1, from(2)), replica(2, from(1))], 'db1'],
  ['a passive server that has stopped', [following(1, from(2)), replica(2, from(1, STOPPED))], 'db1'],
  ['no grant, and one writable server', [readOnly(1, BLIND), writable(2, BLIND)], 'db2'],
  ['no grant, and no read_only anywhere', [writable(1, BLIND), writable(2, BLIND)], 'db1'],
  ['no grant and no GTIDs', [readOnly(1, BLIND), writable(2, { ...BLIND, appliedGtids: undefined })], 'nobody'],
  ['a monitor that is refused everywhere', [neverSeen(1, 'unknown'), neverSeen(2, 'unknown')], 'db1'],
])('at start-up: %s', (_, reports, expected) => {
  expect(writer(reports)).toBe(expected);
});

test('servers that were all down at start-up are judged when they appear', () => {
  expect(writer([neverSeen(1), neverSeen(2)], [neverSeen(1), writable(2)])).toBe('db2');
});

test('a replica that is promoted after the primary went down is followed, also if that was before start-up', () => {
  const promoted = (primary) => [primary, writable(2), orphan(3)];
  expect(after(HEALTHY, [DEAD, orphan(2), orphan(3)], promoted(DEAD))).toMatchObject({ primary: 'db2', failovers: 1 });
  expect(writer([neverSeen(1), orphan(2), orphan(3)], promoted(neverSeen(1)))).toBe('db2');
});

test('a switchover is followed even when the new primary is checked before the old one', () => {
  const seenFirst = [writable(1), writable(2), replica(3, from(1))];
  expect(writer(HEALTHY, seenFirst)).toBe('db1');
  expect(hasChallenger(after(HEALTHY, seenFirst))).toBe(true);
  expect(writer(HEALTHY, seenFirst, [readOnly(1), writable(2), replica(3, from(1))])).toBe('db2');
});

test('a replica that was detached earlier is not elected, until replicas are moved to it', () => {
  const detached = [writable(1), writable(2), replica(3, from(1))];
  const history = [HEALTHY, detached, detached, [DEAD, writable(2), orphan(3)]];
  expect(hasChallenger(after(HEALTHY, detached, detached))).toBe(false);
  expect(writer(...history)).toBe('nobody');
  expect(writer(...history, [DEAD, down(writable(2)), orphan(3)], history[3])).toBe('nobody');
  expect(writer(...history, [DEAD, writable(2), replica(3, from(2))])).toBe('db2');
});

test('a detached server is not elected for the replica that it always had', () => {
  const chain = (primary, middle) => [primary, middle, replica(3, from(2))];
  const detached = chain(writable(1), writable(2));
  expect(writer(chain(writable(1), replica(2, from(1))), detached, detached, chain(DEAD, writable(2)))).toBe('nobody');
});

test('a replica that restarts writable, with its replication stopped, was not promoted', () => {
  const outage = [DEAD, down(replica(2, from(1))), orphan(3)];
  expect(writer(HEALTHY, outage, [DEAD, following(2, from(1, STOPPED)), orphan(3)])).toBe('nobody');
  expect(writer(HEALTHY, outage, [DEAD, writable(2), orphan(3)])).toBe('db2');
});

test('a former primary that comes back writable is never used', () => {
  const history = [HEALTHY, [DEAD, writable(2), replica(3, from(2))]];
  expect(writer(...history, [writable(1), writable(2), replica(3, from(2))])).toBe('db2');
  expect(writer(...history, [writable(1), down(writable(2)), replica(3, from(2))])).toBe('nobody');
});

test('a primary that returns before any promotion is the primary again', () => {
  expect(after(HEALTHY, [DEAD, orphan(2), orphan(3)], HEALTHY)).toMatchObject({ writable: true, failovers: 0 });
});

test('two promotions at once hold writes', () => {
  const roles = after(HEALTHY, [DEAD, writable(2), writable(3)]);
  expect(roles).toMatchObject({ writable: false, rivals: ['db2', 'db3'] });
});

test('a primary that starts to follow another candidate hands over, though it stays writable', () => {
  expect(writer(HEALTHY, [following(1, from(2)), writable(2), replica(3, from(1))])).toBe('db2');
});

test('a primary that refuses the monitor keeps its role', () => {
  expect(writer(HEALTHY, [down(writable(1), 'unknown'), writable(2), replica(3, from(1))])).toBe('db1');
});

test('a writer endpoint that moves to the promoted server does not unseat it', () => {
  const moved = [writable(1, { identity: 'server 2' }), writable(2)];
  expect(writer(HEALTHY.slice(0, 2), [DEAD, writable(2)], moved)).toBe('db2');
});
