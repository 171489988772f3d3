// A client's SQL with parts of it replaced.

import type { Span } from '../sql/facts.js';
import { SQL_START } from './command.js';

/** The text's characters are its bytes. */
export interface Replacement extends Span {
  readonly text: string;
}

export class RewrittenSql {
  readonly sql: Buffer;
  private readonly originals: (readonly [string, string])[];

  constructor(message: Buffer, replacements: readonly Replacement[]) {
    const parts: Buffer[] = [];
    let from = SQL_START;
    for (const { start, end, text } of replacements.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
      if (start < from) continue;
      parts.push(message.subarray(from, start), Buffer.from(text, 'latin1'));
      from = end;
    }
    this.sql = Buffer.concat([...parts, message.subarray(from)]);
    const originals = new Map<string, string>();
    for (const { start, end, text } of replacements)
      if (!originals.has(text)) originals.set(text, message.toString('latin1', start, end));
    this.originals = [...originals];
  }

  /** A column without an alias is named by its SQL, and should be named by the client's. */
  readonly originalName = (name: string): string =>
    this.originals.reduce((result, [text, original]) => result.replaceAll(text, () => original), name);
}
