import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Waiter, WaitQueue } from '../../../src/pool/wait-queue.js';

test('the queue keeps the order of an array, whoever joins, leaves or joins again', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(7), { maxLength: 60 }), (turns) => {
      const waiters = Array.from({ length: 8 }, (_, client) => new Waiter({ client }));
      const queue = new WaitQueue();
      let expected = [];
      for (const turn of turns) {
        const waiter = waiters[turn];
        if (expected.includes(turn)) queue.leave(waiter);
        else queue.join(waiter);
        expected = expected.includes(turn) ? expected.filter((each) => each !== turn) : [...expected, turn];
        expect(queue.all().map(({ request }) => request.client)).toEqual(expected);
        expect(queue.size).toBe(expected.length);
        expect(waiter.queue === queue).toBe(expected.includes(turn));
        expect(queue.find(waiter.request)).toBe(waiter.queue ? waiter : undefined);
      }
    }),
  );
});
