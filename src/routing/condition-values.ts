// For each condition of `when`: which of the values in a file match all that a given one does.

import type { RuleConfig } from '../config/config.js';
import { networkBits } from '../config/networks.js';
import { digestIdOf } from './conditions.js';
import { NamePattern, tablePattern } from './name-patterns.js';
import { PatternIndex } from './pattern-index.js';

export type ConditionKey = keyof RuleConfig['when'];

export interface Value {
  /** Equal for two spellings of one value. */
  readonly id: string;
  /** The ids that cover it, its own included. Some may be of no value in the file. */
  readonly coveredBy: readonly string[];
}

/** Gives a Value for each text, in their order. */
type Reader = (texts: readonly string[]) => Value[];

const exact: Reader = (texts) => texts.map((id) => ({ id, coveredBy: [id] }));

const networks: Reader = (texts) => {
  const ids = texts.map(networkBits);
  const lengths = [...new Set(ids.map(({ length }) => length))];
  return ids.map((id) => ({
    id,
    coveredBy: lengths.filter((length) => length <= id.length).map((length) => id.slice(0, length)),
  }));
};

function patternValues(patterns: readonly NamePattern[]): Value[] {
  const index = new PatternIndex(patterns);
  return patterns.map((pattern) => ({ id: pattern.text, coveredBy: index.covering(pattern) }));
}

const tables: Reader = (texts) => {
  const anySchema = new NamePattern('*');
  const patterns = texts.map(tablePattern);
  const schemas = patternValues(patterns.map(({ schema }) => schema ?? anySchema));
  return patternValues(patterns.map(({ name }) => name)).map((name, position) => {
    const schema = schemas[position] as Value;
    return {
      id: `${schema.id}.${name.id}`,
      coveredBy: schema.coveredBy.flatMap((wide) => name.coveredBy.map((table) => `${wide}.${table}`)),
    };
  });
};

const READERS: Record<ConditionKey, Reader> = {
  user: exact,
  kind: exact,
  risk: exact,
  sql: exact,
  digest: (texts) => exact(texts.map(digestIdOf)),
  schema: (texts) => patternValues(texts.map((text) => new NamePattern(text))),
  table: tables,
  client: networks,
};

export const CONDITION_KEYS = Object.keys(READERS) as ConditionKey[];

/** Each value that the rules give a condition, by its text. */
export function valuesOf(rules: readonly RuleConfig[], key: ConditionKey): Map<string, Value> {
  const texts = [...new Set(rules.flatMap(({ when }): readonly string[] => when[key] ?? []))];
  return new Map(READERS[key](texts).map((value, position) => [texts[position] as string, value]));
}
