// Resolves Spring's `${name:default}`: from the file where it can, and else as a variable of proxy.toml.
// The environment of this process is never read, so the result is the same on every machine.

import { type Properties, Unusable } from './properties.js';

const MAX_CHAIN = 12;
const MAX_LENGTH = 10_000;
/** For one value. Placeholders that stand for nothing could otherwise multiply without making it longer. */
const MAX_PLACEHOLDERS = 500;

export interface Variable {
  /** As the environment spells it: Spring finds `db.host` in `DB_HOST`. */
  readonly name: string;
  readonly fallback: string | undefined;
}

type Render = (variable: Variable) => string;

export function expand(text: string, properties: Properties, render: Render, depth = 0, work = { done: 0 }): string {
  if (depth > MAX_CHAIN) {
    throw new Unusable(`has placeholders that refer to each other without end, or more than ${MAX_CHAIN} deep`);
  }
  if (text.length > MAX_LENGTH) throw new Unusable(`has a value of more than ${MAX_LENGTH} characters`);
  let [result, rest] = ['', text];
  for (let start = rest.indexOf('${'); start >= 0; start = rest.indexOf('${')) {
    const end = closingBrace(rest, start + 1);
    if (end < 0) break;
    if (++work.done > MAX_PLACEHOLDERS) throw new Unusable(`leads to more than ${MAX_PLACEHOLDERS} placeholders`);
    const [, key = '', fallback] = /^([^:]*)(?::(.*))?$/s.exec(rest.slice(start + 2, end)) ?? [];
    if (!/^[A-Za-z_][\w.[\]-]*$/.test(key)) throw new Unusable('has a malformed placeholder');
    const own = properties.value(key);
    const name = /^\w+$/.test(key) ? key : key.toUpperCase().replace(/\W+/g, '_');
    const value =
      own === undefined
        ? render({ name, fallback: fallback && expand(fallback, properties, render, depth + 1, work) })
        : expand(own, properties, render, depth + 1, work);
    result += rest.slice(0, start) + value;
    rest = rest.slice(end + 1);
    if (result.length > MAX_LENGTH) throw new Unusable('has placeholders that grow without end');
  }
  return result + rest;
}

/** With each placeholder replaced by its default. A failure names the key. */
export function plainValue(key: string, text: string, properties: Properties): string {
  try {
    return expand(text, properties, byDefault);
  } catch (error) {
    throw error instanceof Unusable ? new Unusable(error.message, key) : error;
  }
}

function closingBrace(text: string, opening: number): number {
  for (let at = opening, depth = 0; at < text.length; at++) {
    if (text[at] === '{') depth++;
    else if (text[at] === '}' && --depth === 0) return at;
  }
  return -1;
}

/** As proxy.toml writes it. Its defaults cannot nest, so the inner variable then stands alone. */
export function asReference({ name, fallback }: Variable): string {
  if (fallback?.includes('${')) return fallback;
  return fallback === undefined ? `\${${name}}` : `\${${name}:-${fallback}}`;
}

export function byDefault(variable: Variable): string {
  return variable.fallback ?? asReference(variable);
}

const REFERENCE = /\$\{(\w+)(?::-([^}]*))?\}/g;

/** Replaces references that have a default by it, and the others by what `unset` gives. */
export function withDefaults(text: string, unset: (name: string) => string = (name) => `\${${name}}`): string {
  return text.replace(REFERENCE, (_, name: string, fallback?: string) => fallback ?? unset(name));
}
