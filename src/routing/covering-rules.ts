// Finds the first rule that takes precedence over another and matches all that it does, without comparing each pair.

import type { RuleConfig } from '../config/config.js';
import { groupBy } from '../config/group-by.js';
import { CONDITION_KEYS, type ConditionKey, type Value, valuesOf } from './condition-values.js';

/** A set of rules that takes no room for the absent: a word of bits for each block of 32 positions, in ascending order. */
type Bitmap = Map<number, number>;

interface Rule {
  readonly position: number;
  readonly config: RuleConfig;
  readonly conditions: ReadonlyMap<ConditionKey, readonly Value[]>;
}

/** For each rule, the first one that hides it, if any does. */
export function coveringRules(configs: readonly RuleConfig[]): (RuleConfig | undefined)[] {
  const values = new Map(CONDITION_KEYS.map((key) => [key, valuesOf(configs, key)]));
  const rules = configs.map((config, position): Rule => {
    const conditions = new Map<ConditionKey, Value[]>();
    for (const [key, byText] of values) {
      const texts: readonly string[] | undefined = config.when[key];
      if (texts)
        conditions.set(
          key,
          texts.map((text) => byText.get(text) as Value),
        );
    }
    return { position, config, conditions };
  });
  const enforced = rules.filter(({ config }) => !config.dryRun);
  const alike = groupBy(enforced, ({ config, conditions }) => [config.route === 'deny', ...conditions.keys()].join());
  const groups = [...alike.values()].map((members) => new RuleGroup(members));
  return rules.map((rule) => configs[groups.reduce((first, group) => group.firstCovering(rule, first), Infinity)]);
}

/** Rules that have the same kinds of condition, and all deny or all do not. So there are at most 512 groups. */
class RuleGroup {
  private readonly first: number;
  private readonly denies: boolean;
  private readonly keys: readonly ConditionKey[];
  /** For each of `keys`, the rules that have a value, by its id. */
  private readonly holders: readonly Map<string, Bitmap>[];

  constructor(members: readonly [Rule, ...Rule[]]) {
    const [{ position, config, conditions }] = members;
    this.first = position;
    this.denies = config.route === 'deny';
    this.keys = [...conditions.keys()];
    this.holders = this.keys.map((key) => holdersOf(members, key));
  }

  /** The position of the first member that hides the rule, or `limit` if none before that does. */
  firstCovering(rule: Rule, limit: number): number {
    const end = Math.min(limit, this.precedenceEnd(rule));
    if (this.first >= end || !this.keys.every((key) => rule.conditions.has(key))) return limit;
    const demands: Bitmap[][] = [];
    for (const [index, key] of this.keys.entries()) {
      for (const { coveredBy } of rule.conditions.get(key) ?? []) {
        const bitmaps = coveredBy.map((id) => this.holders[index]?.get(id)).filter((bitmap) => bitmap !== undefined);
        if (bitmaps.length === 0) return limit;
        demands.push(bitmaps);
      }
    }
    const found = demands.length > 0 ? firstInAll(demands, end) : this.first;
    return found < end ? found : limit;
  }

  /** A deny rule comes before all others wherever it stands; otherwise the earlier rule does. */
  private precedenceEnd({ position, config: { route, dryRun } }: Rule): number {
    if (this.denies) return route === 'deny' && !dryRun ? position : Infinity;
    return route === 'deny' ? 0 : position;
  }
}

function holdersOf(rules: readonly Rule[], key: ConditionKey): Map<string, Bitmap> {
  const holders = new Map<string, Bitmap>();
  for (const { position, conditions } of rules) {
    for (const { id } of conditions.get(key) ?? []) {
      const bitmap: Bitmap = holders.get(id) ?? new Map();
      holders.set(id, bitmap.set(position >> 5, (bitmap.get(position >> 5) ?? 0) | (1 << position)));
    }
  }
  return holders;
}

/** The lowest position that is in some bitmap of each demand, or else `end`. Only the rarest demand is read through. */
function firstInAll(demands: readonly Bitmap[][], end: number): number {
  const sizeOf = (bitmaps: Bitmap[]): number => bitmaps.reduce((sum, { size }) => sum + size, 0);
  const [rarest = [], ...others] = demands.toSorted((a, b) => sizeOf(a) - sizeOf(b));
  let first = end;
  for (const bitmap of rarest) {
    for (const [block, word] of bitmap) {
      if (block * 32 >= first) break;
      let common = word;
      for (const bitmaps of others) {
        common &= bitmaps.reduce((any, other) => any | (other.get(block) ?? 0), 0);
        if (common === 0) break;
      }
      if (common !== 0) first = Math.min(first, block * 32 + 31 - Math.clz32(common & -common));
    }
  }
  return first;
}
