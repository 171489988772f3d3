// Rules that can never apply, for `sluice check`. A rule is reported only when that is certain.

import type { Config, RuleConfig } from '../config/config.js';
import { coveringRules } from './covering-rules.js';

type When = RuleConfig['when'];

/** The kinds that never have a table, and the only kinds that can lack a WHERE. */
const WITHOUT_TABLES = [
  'use',
  'begin',
  'commit',
  'rollback',
  'savepoint',
  'xa',
  'unlock',
  'deallocate',
  'grant',
  'revoke',
];
const FILTERED = ['update', 'delete'];

/** `users` is undefined if a user of any name can log in. */
function contradiction({ user, kind, table, risk }: When, users: ReadonlySet<string> | undefined): string | undefined {
  if (user && users && !user.some((name) => users.has(name))) {
    return `no user is named ${user.map((name) => `"${name}"`).join(' or ')}`;
  }
  if (table && kind?.every((name) => WITHOUT_TABLES.includes(name))) return `no table is found in ${kind.join(' or ')}`;
  if (risk?.every((name) => name === 'no_where') && kind && !kind.some((name) => FILTERED.includes(name))) {
    return 'no_where is a risk of update and delete alone';
  }
  return undefined;
}

export function unreachableRules({ rules, users, sources }: Config): { rule: string; why: string }[] {
  const anyUser = [...sources.values()].some(({ passthrough }) => passthrough);
  const names = anyUser ? undefined : new Set(users.map(({ name }) => name));
  const covers = coveringRules(rules);
  return rules.flatMap((rule, position) => {
    const cover = covers[position];
    const hidden =
      cover && `the ${cover.route === 'deny' ? 'deny' : 'earlier'} rule "${cover.name}" matches all that it does`;
    const why = contradiction(rule.when, names) ?? hidden;
    return why ? { rule: rule.name, why } : [];
  });
}
