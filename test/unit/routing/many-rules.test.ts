// Rules by the thousand. At these sizes, comparing each rule with each other would outlast the tests' time limit.

import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Config, RuleConfig } from '../../../src/config/config.js';
import { Networks, parseNetwork } from '../../../src/config/networks.js';
import { DEFAULT_SYNTAX, digestIdOf } from '../../../src/routing/conditions.js';
import { coveringRules } from '../../../src/routing/covering-rules.js';
import { explain } from '../../../src/routing/explain.js';
import { NamePattern, tablePattern } from '../../../src/routing/name-patterns.js';
import { NO_PREFERENCES } from '../../../src/routing/route-hints.js';
import { Router } from '../../../src/routing/router.js';
import { unreachableRules } from '../../../src/routing/unreachable.js';

type When = RuleConfig['when'];

const rulesOf = (rules: readonly object[]) =>
  rules.map((rule, index) => ({ name: `r${index}`, route: 'primary', dryRun: false, ...rule }) as RuleConfig);

const same = (a: string, b: string) => a === b;
const COVERS: Record<keyof When, (a: string, b: string) => boolean> = {
  user: same,
  kind: same,
  risk: same,
  sql: same,
  digest: (a, b) => digestIdOf(a) === digestIdOf(b),
  schema: (a, b) => new NamePattern(a).covers(new NamePattern(b)),
  table: (a, b) => {
    const [wide, narrow] = [tablePattern(a), tablePattern(b)];
    return wide.name.covers(narrow.name) && (wide.schema?.covers(narrow.schema ?? new NamePattern('*')) ?? true);
  },
  client: (a, b) => {
    const [wide, narrow] = [parseNetwork(a), parseNetwork(b)];
    return wide.family === narrow.family && wide.prefix <= narrow.prefix && new Networks([a]).has(narrow.address);
  },
};

function byBruteForce(rules: readonly RuleConfig[]) {
  const covers = (wide: When, narrow: When) =>
    Object.keys(wide).every((key) => narrow[key]?.every((b) => wide[key].some((a) => COVERS[key](a, b))));
  const precedes = (a: RuleConfig, b: RuleConfig, earlier: boolean) =>
    !a.dryRun && (a.route === 'deny' ? earlier || b.route !== 'deny' || b.dryRun : earlier && b.route !== 'deny');
  return rules.map((b, j) => rules.find((a, i) => precedes(a, b, i < j) && covers(a.when, b.when)));
}

const pattern = fc.string({ unit: fc.constantFrom('a', 'B', '*', '?', '`', '_long_part_'), maxLength: 4 });
const VALUES: Record<keyof When, fc.Arbitrary<string>> = {
  user: fc.constantFrom('a', 'b', 'c'),
  kind: fc.constantFrom('select', 'update', 'drop'),
  risk: fc.constantFrom('stacked', 'no_where'),
  sql: fc.constantFrom('a', 'A', 'a|b'),
  digest: fc.constantFrom('SELECT 1', 'select 2', 'SELECT a', digestIdOf('SELECT 1').toUpperCase()),
  schema: pattern,
  table: fc.array(pattern, { minLength: 1, maxLength: 3 }).map((parts) => parts.join('.')),
  client: fc.oneof(
    networksOf(['10.0.0.1', '10.0.1.0', '10.128.0.0', '192.168.0.1'], 32),
    networksOf(['::', '::1', '::ffff:10.0.0.1', '::FFFF:a00:1', '2001:db8::', '2001:db8:0:1:2:3:4:5'], 128),
  ),
};

function networksOf(addresses: string[], bits: number) {
  return fc.tuple(fc.constantFrom(...addresses), fc.nat(bits)).map((parts) => parts.join('/'));
}

function anyRules(keys: string[]) {
  const lists = keys.map((key) => [key, fc.array(VALUES[key], { minLength: 1, maxLength: 2 })]);
  const when = fc.oneof(
    { weight: 30, arbitrary: fc.record(Object.fromEntries(lists), { requiredKeys: keys.slice(0, 1) }) },
    { weight: 1, arbitrary: fc.record(Object.fromEntries(lists), { requiredKeys: [] }) },
  );
  const rule = fc.record({ when, route: fc.constantFrom('primary', 'deny', undefined), dryRun: fc.boolean() });
  return fc.array(rule, { maxLength: 80, size: 'max' }).map(rulesOf);
}

test('the rule that hides another is the one that comparing each pair finds', () => {
  const keys = fc.shuffledSubarray(Object.keys(VALUES), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(keys.chain(anyRules), (rules) => {
      expect(coveringRules(rules).map((rule) => rule?.name)).toEqual(byBruteForce(rules).map((rule) => rule?.name));
    }),
    { numRuns: 150 },
  );
});

test('a pattern matches the names that its regular expression does', () => {
  const [text, name] = ['ab*?', 'ab'].map((units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 5 }));
  fc.assert(
    fc.property(text, name, (text, name) => {
      const regex = new RegExp(`^${text.replaceAll('?', '.').replaceAll('*', '.*')}$`);
      expect(new NamePattern(text).matches(name)).toBe(regex.test(name));
    }),
    { numRuns: 2000 },
  );
});

describe('among 15,000 rules', () => {
  const COUNT = 15_000;
  const many = (whenOf: (index: number) => object, route = 'primary') =>
    Array.from({ length: COUNT }, (_, index) => ({ when: whenOf(index), route }));

  test.each<[string, (index: number) => object, object]>([
    ['users', (i) => ({ user: ['app', `u${i}`] }), { user: ['u9000'] }],
    ['networks', (i) => ({ client: [`10.${i >> 8}.${i & 255}.0/24`] }), { client: ['10.35.40.7/32'] }],
    ['schemas with wildcards', (i) => ({ schema: [`tenant_${i}_*`] }), { schema: ['tenant_9000_eu'] }],
    ['tables with wildcards', (i) => ({ table: [`shop.*_${i}_?`] }), { table: ['shop.log_9000_a'] }],
    ['digests', (i) => ({ digest: [`SELECT a FROM t${i}`] }), { digest: ['select a from t9000'] }],
    ['patterns of SQL', (i) => ({ kind: ['select'], sql: [`x${i}`] }), { kind: ['select'], sql: ['x9000'] }],
  ])('for %s, the one that is hidden is found', (_, whenOf, when) => {
    const rules = rulesOf([{ when }, ...many(whenOf, 'deny')]);
    const config = { rules, users: [], sources: new Map([['main', { passthrough: true }]]) } as unknown as Config;
    expect(unreachableRules(config)).toEqual([{ rule: 'r0', why: 'the deny rule "r9001" matches all that it does' }]);
  });

  test('that share values, a statement finds its own', () => {
    const kind = ['select', 'insert', 'update', 'delete', 'replace', 'call', 'do', 'set'];
    const router = new Router({
      proxy: { defaultSource: 'main', strict: true },
      sources: new Map([['main', { schemas: [], primary: { tags: [] }, replicas: [] }]]),
      rules: rulesOf(many((i) => ({ kind, user: ['app', `u${i}`], table: [`t${i}_*`] }))),
    });
    const client = { address: undefined, schema: 'shop', homeSource: 'main', preferences: NO_PREFERENCES };
    const ruleFor = (user: string) =>
      explain(router, 'SELECT * FROM t9000_a', DEFAULT_SYNTAX, { ...client, user }).rule;
    expect(['app', 'u9000', 'u9001'].map(ruleFor)).toEqual(['r9000', 'r9000', null]);
  });
});
