// What a late query says about its server.

import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Timeout } from '../../../src/topology/deadline.js';
import { Blocked, inTurns } from '../../../src/topology/query-turns.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function stage(isAtWork) {
  const link = { sent: [], answer: undefined, isDestroyed: false };
  const send = (sql) =>
    new Promise((resolve) => {
      link.sent.push(sql);
      link.answer = () => resolve(sql);
    });
  const query = inTurns(send, {
    timeout: 1000,
    isAtWork,
    isAnswer: () => false,
    destroy: () => Object.assign(link, { isDestroyed: true }),
  });
  const after = async (ms, answer) => {
    const outcome = answer.catch((error) => error);
    await vi.advanceTimersByTimeAsync(ms);
    return outcome;
  };
  return { link, query, after };
}

test('while a live server is at work on one, no other is sent, and the link is kept', async () => {
  const { link, query, after } = stage(async () => true);
  expect([await after(1100, query('a')), await after(1100, query('b'))]).toEqual([
    expect.any(Blocked),
    expect.any(Blocked),
  ]);
  link.answer();
  const third = query('c');
  await vi.advanceTimersByTimeAsync(0);
  link.answer();
  expect([await third, link.sent, link.isDestroyed]).toEqual(['c', ['a', 'c'], false]);
});

test.for([
  ['does not answer a login either', () => Promise.reject(new Timeout(1000)), Timeout],
  ['knows nothing of the query', async () => false, Error],
])('a server that %s costs the link', async ([, isAtWork, kind]) => {
  const { link, query, after } = stage(isAtWork);
  expect([(await after(1100, query('a'))).constructor, link.isDestroyed]).toEqual([kind, true]);
});
