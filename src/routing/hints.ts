// The hints in a statement's comments, such as `/* sluice: source=school, consistency=eventual */`.

import type { Consistency } from '../config/config.js';
import type { Refusal } from './route-hints.js';

export interface Hint {
  readonly route?: 'primary' | 'replica';
  readonly source?: string;
  readonly consistency?: Consistency;
  readonly tag?: string;
}

export const ROUTES = ['primary', 'replica'] as const;
export const CONSISTENCIES: readonly Consistency[] = ['eventual', 'session', 'global', 'strong'];

/** The values that each key takes; undefined for a name. */
const KEYS = new Map<string, readonly string[] | undefined>([
  ['route', ROUTES],
  ['consistency', CONSISTENCIES],
  ['source', undefined],
  ['tag', undefined],
]);
const USAGE = 'write primary, replica, source=NAME, consistency=LEVEL or tag=NAME, with commas between them';

/** Quotes a client's text for a message, which must stay short. */
export const excerpt = (text: string): string => `"${text.length > 80 ? `${text.slice(0, 80)}…` : text}"`;

export function parseHints(texts: readonly string[]): Hint | Refusal {
  const hint: Record<string, string> = {};
  for (const text of texts) {
    for (const item of text.split(',')) {
      const problem = addItem(hint, item.trim());
      if (problem) return { type: 'invalid', message: `malformed hint ${excerpt(text)}: ${problem}` };
    }
  }
  return hint;
}

/** Returns what is wrong with the item, if anything. */
function addItem(hint: Record<string, string>, item: string): string | undefined {
  const equals = item.indexOf('=');
  const key = equals < 0 ? 'route' : item.slice(0, equals).trim().toLowerCase();
  const spelled = item.slice(equals + 1).trim();
  const choices = KEYS.get(key);
  const unquoted = /^(['"`])(.*)\1$/.exec(spelled)?.[2] ?? spelled;
  const value = choices ? unquoted.toLowerCase() : unquoted;

  if (!KEYS.has(key) || !/^[^\s=]+$/.test(value)) return USAGE;
  if (choices && !choices.includes(value)) return equals < 0 ? USAGE : `${key} is one of ${choices.join(', ')}`;
  if ((hint[key] ?? value) !== value) return `it gives two values for ${key}`;
  hint[key] = value;
  return undefined;
}
