// Files that are very large or very deep: each loads, or gets a message with the place.

import { expect, test } from 'vitest';
import { Faults } from '../../../src/config/faults.js';
import { checkRelations } from '../../../src/config/relations.js';
import { checkShape } from '../../../src/config/shape.js';
import { MINIMAL, problemsOf } from './loading.js';

const times = <Item>(count: number, make: (index: number) => Item) => Array.from({ length: count }, (_, i) => make(i));
const DOTTED = `${'a.'.repeat(50_000)}a`;

test.each([
  ['a key of 50,000 parts', `${DOTTED} = 1`, '6:1: unknown key "a" in [sources.main]'],
  ['a header of 50,000 parts', `[${DOTTED}]\nb = 1`, '6:1: unknown key "a" at the top level'],
  ['lists within lists', `schemas = ${'['.repeat(100_000)}`, '6:1011: the file is not valid TOML: lists or tables are'],
  [
    'tables within tables',
    `tls = ${'{ a.a.a.a.a.a = '.repeat(900)}1${'}'.repeat(900)}`,
    '6:9: unknown key "a" in "tls"',
  ],
  ['a long string', `schemas = ["${'a'.repeat(300_000)}", 1]`, '6:300016: "schemas" in [sources.main] must be text'],
  ['an open string', `x = "${'\\"'.repeat(300_000)}\n`, '6:600006: the file is not valid TOML: a closing quote'],
])('%s is one problem, with its place', (_, toml, start) => {
  expect(problemsOf(MINIMAL + toml).map((problem) => problem.slice(0, start.length))).toEqual([start]);
});

test('each of thousands of faults has its line', () => {
  const problems = problemsOf(MINIMAL + '[[rules]]\nwhen.tabel = "t"\n'.repeat(3000));
  expect(problems).toHaveLength(3000);
  expect(problems.at(-1)).toBe('6005:1: unknown key "tabel" in "when" of [[rules]] #3000; did you mean "table"?');
});

test('a fault is found among 100,000 without reading them all', () => {
  const faults = new Faults();
  for (let rule = 0; rule < 100_000; rule++) faults.add(['rules', rule, 'when'], 'is wrong');
  faults.add(['rules', 7, 'when'], 'is an echo');
  expect(faults.all).toHaveLength(100_000);
  const paths = [['rules'], ['rules', 7, 'when', 'table'], ['rules', 7, 'route'], ['users']];
  expect(paths.map((path) => faults.touches(path))).toEqual([true, true, false, false]);
});

test('references to 10,000 sources and tags are checked, and a message lists only some', () => {
  const sources = times(10_000, (i) => [`s${i}`, { primary: { tags: [`tag${i}`] } }]);
  const rules = times(10_000, (i) => (i % 2 ? { tag: `tag${i}` } : { source: `z${i}` }));
  const draft = {
    proxy: { default_source: 's0' },
    users: [{ name: 'app' }],
    sources: Object.fromEntries(sources),
    rules,
  };
  const faults = new Faults();
  checkRelations(draft, '.', faults);
  expect(faults.all).toHaveLength(5000);
  expect(faults.all[1]?.message).toBe('"source" in [[rules]] #3 names the unknown source "z2"; did you mean "s2"?');
  expect(faults.all.at(-1)?.message).toMatch(/"z9998"; use one of: s0, s1, .*, s99 and 9900 more$/);
});

test('a list with more faults than can be collected is named', () => {
  const faults = new Faults();
  checkShape({ sources: { main: { primary: 'db1', schemas: Array(200_000).fill(1) } }, log: 1 }, faults);
  expect(faults.all.slice(0, 3).map(({ message }) => message)).toEqual([
    '"schemas" in [sources.main] has too many faults to list; try a few of its entries alone',
    '[log] must be a table',
  ]);
});
