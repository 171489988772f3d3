import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Line, Waiter } from '../../../src/backend/line.js';

test('the line keeps the order of an array, whoever joins, leaves or joins again', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(7), { maxLength: 60 }), (turns) => {
      const waiters = Array.from({ length: 8 }, (_, client) => new Waiter({ client }));
      const line = new Line();
      let expected = [];
      for (const turn of turns) {
        const waiter = waiters[turn];
        if (expected.includes(turn)) line.leave(waiter);
        else line.join(waiter);
        expected = expected.includes(turn) ? expected.filter((each) => each !== turn) : [...expected, turn];
        expect(line.all().map(({ demand }) => demand.client)).toEqual(expected);
        expect(line.size).toBe(expected.length);
        expect(waiter.line === line).toBe(expected.includes(turn));
        expect(line.find(waiter.demand)).toBe(waiter.line ? waiter : undefined);
      }
    }),
  );
});
