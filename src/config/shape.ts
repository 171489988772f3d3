// Holds a parsed file against the schema, and words each mismatch for the file's author.

import { z } from 'zod';
import { describeKey, type Faults, type KeyPath, quote, shorten } from './faults.js';
import { type Draft, fileSchema } from './schema.js';
import { suggest } from './suggestions.js';
import { isTable } from './variables.js';

type Issue = z.core.$ZodIssue;

const TYPE_NAMES: Record<string, string> = {
  string: 'text in quotes',
  number: 'a whole number without quotes',
  int: 'a whole number',
  boolean: 'true or false, without quotes',
  array: 'a list in [brackets]',
  object: 'a table',
  record: 'a table',
};

/** Gives all that is valid even when there are faults, so that later checks can report theirs in the same run. */
export function checkShape(document: unknown, faults: Faults): Draft {
  const result = unlessOverwhelmed(() => fileSchema.safeParse(document, { error: wordIssue, reportInput: true }));
  if (result?.success) return result.data;
  if (!result) return checkAllButBulk(document as object, faults);
  for (const issue of result.error.issues) report(issue, [], faults);
  return salvage(fileSchema, document) as Draft;
}

function checkAllButBulk(document: object, faults: Faults): Draft {
  const path = bulkOf(document);
  faults.at(path, 'has too many faults to list; try a few of its entries alone');
  return checkShape(Object.fromEntries(Object.entries(document).filter(([section]) => section !== path[0])), faults);
}

/** Zod passes a list's issues on as arguments, and the stack has room for about 100,000. */
function unlessOverwhelmed<Result>(parse: () => Result): Result | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** The largest section, or the innermost list or table in it that is still most of it. */
function bulkOf(value: unknown, path: KeyPath = []): KeyPath {
  const parts = partsOf(value).map(([key, part]) => ({ key, part, size: sizeOf(part) }));
  const [largest] = parts.sort((a, b) => b.size - a.size);
  const isBulk = largest && (path.length === 0 || largest.size > sizeOf(value) / 2);
  return isBulk ? bulkOf(largest.part, [...path, largest.key]) : path;
}

function partsOf(value: unknown): [PropertyKey, unknown][] {
  if (Array.isArray(value)) return [...value.entries()];
  return isTable(value) ? Object.entries(value) : [];
}

function sizeOf(value: unknown): number {
  return partsOf(value).reduce((sum, [, part]) => sum + sizeOf(part), 1);
}

function salvage(schema: z.core.$ZodType, value: unknown): unknown {
  const whole = z.safeParse(schema, value);
  if (whole.success) return whole.data;
  if (schema instanceof z.ZodPrefault || schema instanceof z.ZodDefault) return salvage(schema.unwrap(), value);
  if (schema instanceof z.ZodArray && Array.isArray(value)) return value.map((item) => salvage(schema.element, item));
  if (schema instanceof z.ZodObject && isTable(value)) {
    return Object.fromEntries(Object.entries(schema.shape).map(([key, field]) => [key, salvage(field, value[key])]));
  }
  if (schema instanceof z.ZodRecord && isTable(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, salvage(schema.valueType, item)]));
  }
  return undefined;
}

function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'too_big':
    case 'too_small':
      return 'is out of range';
    case 'invalid_value': {
      const valid = issue.values.map(String);
      if (typeof issue.input !== 'string') return `must be one of: ${valid.join(', ')}`;
      return `cannot be ${quote(issue.input)}; ${suggest(issue.input, valid)}`;
    }
    case 'unrecognized_keys':
      // Only here is the table's schema at hand; `report` needs its keys to find the nearest.
      return issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape).join() : undefined;
    default:
      return undefined;
  }
}

function report(issue: Issue, base: KeyPath, faults: Faults): void {
  const path = [...base, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    for (const key of issue.keys) faults.add([...path, key], unknownKey(path, key, issue.message.split(',')));
  } else if (issue.code === 'invalid_key') {
    for (const cause of issue.issues) report(cause, path, faults);
  } else if (issue.code === 'invalid_union') {
    const meant = issue.errors.find((causes) => !causes.some(isOfWrongType)) ?? issue.errors[0] ?? [];
    for (const cause of meant) report(cause, path, faults);
  } else if (issue.code === 'invalid_type' && issue.input === undefined) {
    faults.at(path, 'is missing; add it');
  } else if (issue.code === 'invalid_type' && path.length === 1 && issue.expected === 'array') {
    const name = String(path[0]);
    faults.add(path, `${quote(name)} is a list of tables; start each with [[${name}]], in double brackets`);
  } else if (issue.code === 'invalid_type' && path[0] === 'sources' && path.length <= 2) {
    faults.add(path, 'each source needs a name; start it with a line such as [sources.main], in single brackets');
  } else {
    faults.at(path, issue.message);
  }
}

/** Whether an alternative of a union failed merely because the author wrote another of them. */
function isOfWrongType({ code, path, input }: Issue): boolean {
  return path.length === 0 && (code === 'invalid_type' || (code === 'invalid_value' && typeof input !== 'string'));
}

function unknownKey(table: KeyPath, key: string, valid: readonly string[]): string {
  const place = table.length > 0 ? `in ${describeKey(table).replace(' in ', ' of ')}` : 'at the top level';
  const home = Object.entries(fileSchema.shape).find(([, section]) => {
    const inner = section.unwrap();
    return inner instanceof z.ZodObject && Object.hasOwn(inner.shape, key);
  });
  const advice = suggest(key, valid);
  const elsewhere = home && !advice.endsWith('?') ? `it belongs in [${home[0]}]` : undefined;
  return `unknown key ${quote(shorten(key))} ${place}; ${elsewhere ?? advice}`;
}
