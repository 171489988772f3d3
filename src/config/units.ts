// Durations and sizes, as they are written with units.

import { InvalidValue } from './errors.js';

const MILLISECONDS = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }));
/** Node's timers fire at once when asked to wait 2^31 ms or more. */
const MAX_DURATION = 24 * 86_400_000;

// K, M and G alone are binary, as in my.cnf.
const BYTES = new Map(
  Object.entries({
    b: 1,
    kb: 1e3,
    mb: 1e6,
    gb: 1e9,
    kib: 2 ** 10,
    mib: 2 ** 20,
    gib: 2 ** 30,
    k: 2 ** 10,
    m: 2 ** 20,
    g: 2 ** 30,
  }),
);

const NUMBER = /^\d+(?:\.\d+)?$/;
const TERM = /(\d+(?:\.\d+)?) ?([a-z]+) ?/gy;

/** Gives milliseconds for "500ms", "1.5s" or "1m30s". */
export function parseDuration(written: string): number {
  const text = written.trim().toLowerCase();
  if (NUMBER.test(text)) throw new InvalidValue(missingUnit(text));
  const total = sumOfTerms(text, MILLISECONDS);
  if (Number.isNaN(total)) {
    throw new InvalidValue('is not a duration; write a number and one of the units ms, s, m, h and d, as in "1.5s"');
  }
  if (total > MAX_DURATION) throw new InvalidValue('is too long; the most is "24d"');
  return Math.round(total);
}

export function missingUnit(amount: string | number): string {
  return `is a duration without a unit; write "${amount}s" for seconds or "${amount}ms" for milliseconds`;
}

/** Gives bytes for "64KiB" or "1.5MB". */
export function parseSize(written: string): number {
  const text = written.trim().toLowerCase();
  const total = Math.round(NUMBER.test(text) ? Number(text) : sumOfTerms(text, BYTES));
  if (!Number.isSafeInteger(total)) {
    throw new InvalidValue('is not a size; write a number and one of the units B, KiB, MiB and GiB, as in "16MiB"');
  }
  return total;
}

/** NaN unless the whole text is made of numbers with known units. */
function sumOfTerms(text: string, units: ReadonlyMap<string, number>): number {
  const terms = [...text.matchAll(TERM)];
  if (terms.length === 0 || terms.map(([term]) => term).join('') !== text) return Number.NaN;
  return terms.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (units.get(unit) ?? Number.NaN), 0);
}
