// What a failed check proves, and how checks are timed and shared.

import { expect, test } from 'vitest';
import { coalesce } from '../../../src/consistency/coalesce.js';
import { Timeout, within } from '../../../src/topology/deadline.js';
import { findingOf } from '../../../src/topology/observation.js';

test.each([
  ['ECONNREFUSED', -111, 'up', 'down'],
  ['ENOTFOUND', -3008, 'up', 'down'],
  ['ER_SERVER_SHUTDOWN', 1053, 'up', 'down'],
  ['ER_CON_COUNT_ERROR', 1040, 'up', 'unknown'],
  ['ER_ACCESS_DENIED_ERROR', 1045, 'down', 'unknown'],
  ['AUTH_SWITCH_PLUGIN_ERROR', undefined, 'up', 'unknown'],
  ['EMFILE', -24, 'up', 'unknown'],
  ['EMFILE', -24, 'down', 'down'],
])('after %s (%s), a server that was %s is %s', (code, errno, before, state) => {
  expect(findingOf(Object.assign(new Error(), { code, errno }), { state: before })).toEqual({ state, error: code });
});

test('work that never ends times out', async () => {
  await expect(within(10, new Promise(() => {}))).rejects.toBeInstanceOf(Timeout);
});

test('a stall of the event loop leaves time for the several turns that a login takes', async () => {
  const turns = async () => {
    for (let i = 0; i < 5; i++) await new Promise(setImmediate);
    return 'done';
  };
  const result = within(20, turns());
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
  expect(await result).toBe('done');
});

test('callers during a run share the next one, even if that run fails', async () => {
  let runs = 0;
  const run = coalesce(async () => {
    const number = ++runs;
    await new Promise(setImmediate);
    if (number === 1) throw new Error('first');
    return number;
  });
  const first = run().catch((error) => error.message);
  await Promise.resolve();
  expect(await Promise.all([first, run(), run()])).toEqual(['first', 2, 2]);
});
