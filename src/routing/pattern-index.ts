// Finds the patterns that cover a name or another pattern, without trying each of them.

import { groupBy } from '../config/group-by.js';
import type { NamePattern } from './name-patterns.js';

const MAX_FRAGMENT = 8;
/** Stands for both ends of a name, so that a fragment can say where it lies. */
const EDGE = '\n';

export class PatternIndex {
  private readonly plain: ReadonlySet<string>;
  /** A pattern matches only names that have all its literal text, so it is filed under its rarest piece of that. */
  private readonly byFragment: ReadonlyMap<string, readonly { readonly pattern: NamePattern }[]>;
  private readonly lengths: readonly number[];
  private readonly known = new Map<string, string[]>();

  constructor(patterns: readonly NamePattern[]) {
    const distinct = [...new Map(patterns.map((pattern) => [pattern.text, pattern])).values()];
    this.plain = new Set(distinct.filter(({ isPlain }) => isPlain).map(({ text }) => text));
    const wild = distinct.filter(({ isPlain }) => !isPlain).map((pattern) => ({ pattern, own: fragmentsOf(pattern) }));
    const uses = groupBy(
      wild.flatMap(({ own }) => own),
      String,
    );
    const count = (fragment: string): number => uses.get(fragment)?.length ?? 0;
    this.byFragment = groupBy(wild, ({ own }) => own.reduce((a, b) => (count(b) < count(a) ? b : a)));
    this.lengths = [...new Set([...this.byFragment.keys()].map(({ length }) => length))];
  }

  /** Their texts. */
  covering(narrow: NamePattern): readonly string[] {
    const texts = this.known.get(narrow.text) ?? this.search(narrow);
    this.known.set(narrow.text, texts);
    return texts;
  }

  private search(narrow: NamePattern): string[] {
    const fragments = new Set(this.lengths.flatMap((length) => windows(EDGE + narrow.text + EDGE, length)));
    const texts = this.plain.has(narrow.text) ? [narrow.text] : [];
    for (const fragment of fragments) {
      for (const { pattern } of this.byFragment.get(fragment) ?? [])
        if (pattern.covers(narrow)) texts.push(pattern.text);
    }
    return texts;
  }
}

function fragmentsOf({ text }: NamePattern): string[] {
  const runs = (EDGE + text + EDGE).split(/[*?]+/);
  return runs.flatMap((run) => windows(run, Math.min(run.length, MAX_FRAGMENT)));
}

function windows(text: string, length: number): string[] {
  const found: string[] = [];
  for (let end = length; end <= text.length; end++) found.push(text.slice(end - length, end));
  return found;
}
