// The way out of a wrong name: the valid one that was probably meant, or else a list of them.

import { distance } from 'fastest-levenshtein';
import { quote, shorten } from './faults.js';

const MAX_LISTED = 100;
/** Each search reads every valid name, so a long list is searched for only so many wrong ones. */
const MAX_SEARCHES = 20;

export function nearest(name: string, valid: readonly string[]): string | undefined {
  const plain = (word: string): string => shorten(word).toLowerCase().replace(/[-_ ]/g, '');
  const wrong = plain(name);
  const [best] = valid
    .map((candidate) => ({ candidate, edits: distance(wrong, plain(candidate)) }))
    .sort((a, b) => a.edits - b.edits);
  const { length } = shorten(name);
  return best && best.edits <= Math.max(2, length / 3) && best.edits < length ? best.candidate : undefined;
}

export function suggest(name: string, valid: readonly string[]): string {
  const match = nearest(name, valid);
  return match ? `did you mean ${quote(shorten(match))}?` : oneOf(valid);
}

function oneOf(valid: readonly string[]): string {
  const more = valid.length > MAX_LISTED ? ` and ${valid.length - MAX_LISTED} more` : '';
  return `use one of: ${valid.slice(0, MAX_LISTED).map(shorten).join(', ')}${more}`;
}

/** Names that a file defines, of which it may have thousands, and as many wrong references. */
export class KnownNames {
  private readonly names: ReadonlySet<string>;
  private readonly list: readonly string[];
  private readonly advice = new Map<string, string>();

  constructor(names: Iterable<string>) {
    this.names = new Set(names);
    this.list = [...this.names];
  }

  get size(): number {
    return this.names.size;
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  suggest(name: string): string {
    const affordable = this.size <= MAX_LISTED || this.advice.size < MAX_SEARCHES;
    const advice = this.advice.get(name) ?? (affordable ? suggest(name, this.list) : oneOf(this.list));
    this.advice.set(name, advice);
    return advice;
  }
}
