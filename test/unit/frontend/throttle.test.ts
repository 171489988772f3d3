// How the delay after failed logins grows, whom it hits, and when it ends.

import { expect, test } from 'vitest';
import { LoginThrottle } from '../../../src/frontend/login/throttle.js';

const HERE = '10.0.0.1';

function afterFailures(count: number, clock = undefined) {
  const throttle = new LoginThrottle(clock);
  for (let i = 0; i < count; i++) throttle.failed(HERE, 'app');
  return throttle;
}

test('three tries are free, then the delay doubles up to its cap', () => {
  const delays = [0, 1, 2, 3, 4, 5, 6, 7, 8, 2000].map((count) => afterFailures(count).delayFor(HERE, 'app'));
  expect(delays).toEqual([0, 0, 0, 250, 500, 1000, 2000, 4000, 4000, 4000]);
});

test('the same user elsewhere and other users at the address are not slowed', () => {
  const throttle = afterFailures(100);
  expect(throttle.delayFor('10.0.0.2', 'app')).toBe(0);
  expect(throttle.delayFor(undefined, 'app')).toBe(0);
  expect(throttle.delayFor(HERE, 'other')).toBe(0);
});

test('a success forgives that user alone', () => {
  const throttle = afterFailures(4);
  throttle.succeeded(HERE, 'other');
  expect(throttle.delayFor(HERE, 'app')).toBe(500);
  throttle.succeeded(HERE, 'app');
  expect(throttle.delayFor(HERE, 'app')).toBe(0);
});

test('an address that tries many names is slowed for all, whatever its successes', () => {
  const throttle = new LoginThrottle();
  for (let i = 0; i < 21; i++) {
    throttle.failed(HERE, `user${i}`);
    throttle.succeeded(HERE, 'app');
  }
  expect(throttle.delayFor(HERE, 'fresh')).toBe(500);
});

test('typos that are each followed by a success never add up', () => {
  const throttle = new LoginThrottle();
  for (let i = 0; i < 50; i++) {
    throttle.failed(HERE, 'app');
    throttle.succeeded(HERE, 'app');
  }
  expect(throttle.delayFor(HERE, 'app')).toBe(0);
});

test('failures are forgotten ten minutes after the last', () => {
  let minutes = 1;
  const throttle = afterFailures(3, { now: () => minutes * 60_000 });
  minutes += 9;
  throttle.failed(HERE, 'app');
  minutes += 9;
  expect(throttle.delayFor(HERE, 'app')).toBe(500);
  minutes += 2;
  expect(throttle.delayFor(HERE, 'app')).toBe(0);
});

test('memory is bounded: the oldest entries give way', () => {
  const throttle = afterFailures(5);
  for (let i = 0; i < 10_000; i++) throttle.failed(`2001:db8::${i.toString(16)}`, 'app');
  expect(throttle.delayFor(HERE, 'app')).toBe(0);
});
