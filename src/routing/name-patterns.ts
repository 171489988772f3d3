// The wildcards in a rule's `schema` and `table`: `*` for any run of characters and `?` for one. Case is ignored.

import { RE2JS } from 're2js';

export class NamePattern {
  readonly text: string;
  /** It has no wildcard. */
  readonly isPlain: boolean;
  /** What stands before the first wildcard and after the last. */
  private readonly start: string;
  private readonly end: string;
  /** Compiled for the first name that has that start and end, since most patterns of a long list never meet one. */
  private regex: RE2JS | undefined;

  constructor(spelled: string) {
    this.text = spelled.replaceAll('`', '').toLowerCase();
    const literals = this.text.split(/[*?]/);
    this.isPlain = literals.length === 1;
    this.start = literals[0] ?? '';
    this.end = literals.at(-1) ?? '';
  }

  /** The name is in lower case. */
  matches(name: string): boolean {
    if (this.isPlain) return name === this.text;
    if (!name.startsWith(this.start) || !name.endsWith(this.end)) return false;
    const literal = this.start.length + this.end.length;
    if (this.text.length === literal + 1 && this.text[this.start.length] === '*') return name.length >= literal;
    this.regex ??= compile(this.text);
    return this.regex.matches(name);
  }

  /** Whether it is sure to match all that the other does. */
  covers(other: NamePattern): boolean {
    return this.text === other.text || ((other.isPlain || !this.text.includes('?')) && this.matches(other.text));
  }
}

function compile(text: string): RE2JS {
  const source = text.replace(
    /\*+|\?|[^*?]+/g,
    (part) => ({ '*': '.*', '?': '.' })[part[0] ?? ''] ?? RE2JS.quote(part),
  );
  return RE2JS.compile(source, RE2JS.DOTALL);
}

export interface TablePattern {
  /** Undefined for a table in any schema. */
  readonly schema: NamePattern | undefined;
  readonly name: NamePattern;
}

export function tablePattern(text: string): TablePattern {
  const dot = text.indexOf('.');
  return {
    schema: dot < 0 ? undefined : new NamePattern(text.slice(0, dot)),
    name: new NamePattern(text.slice(dot + 1)),
  };
}
