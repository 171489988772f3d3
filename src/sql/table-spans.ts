// Where a text names its tables. Strings are made of the names only when the text's shape is new.

import type { Syntax, Table } from './facts.js';
import { Lexer } from './lexer.js';
import { nameOf } from './values.js';

const MAX_NAMES = 512;
/** No table has a longer name, with its schema's. */
const MAX_KEY_LENGTH = 2 * 64 + 1;
const NO_SCHEMA = 0;

/** For each table, the start and end of its schema's token, and of its own. */
export type TableSpans = number[];

export function addTable(spans: TableSpans, schemaStart: number, schemaEnd: number, start: number, end: number): void {
  if (spans.length <= 4 * MAX_NAMES) spans.push(schemaStart, schemaEnd, start, end);
}

export function addUnqualified(spans: TableSpans, start: number, end: number): void {
  addTable(spans, NO_SCHEMA, NO_SCHEMA, start, end);
}

/** Undefined if there are too many, or if a name is in a character set that only the server converts exactly. */
export function tablesAt(spans: TableSpans, sql: Buffer, syntax: Syntax): Table[] | undefined {
  if (spans.length > 4 * MAX_NAMES) return undefined;
  const tables = new Map<string, Table>();
  const nameAt = (start: number): string => {
    const lexer = new Lexer(sql, start, syntax);
    lexer.next();
    return lexer.is('quoted_name') || lexer.is('string') ? nameOf(lexer) : '';
  };
  const textAt = (at: number): string => {
    const [start, end] = [spans[at] as number, spans[at + 1] as number];
    return Buffer.from(nameAt(start) || sql.toString('latin1', start, end), 'latin1').toString();
  };
  for (let at = 0; at < spans.length; at += 4) {
    const table = { schema: spans[at + 1] === NO_SCHEMA ? undefined : textAt(at), name: textAt(at + 2) };
    tables.set(`${table.schema ?? ''}\0${table.name}`, table);
  }
  if ([...tables.keys()].some(({ length }) => length > MAX_KEY_LENGTH)) return undefined;
  const isAscii = [...tables.keys()].every((key) => Buffer.byteLength(key) === key.length);
  return isAscii || syntax.charset.startsWith('utf8') ? [...tables.values()] : undefined;
}

/** The bytes of all the names, each followed by a zero. */
export function spellingAt(spans: TableSpans, sql: Buffer): Buffer {
  const names: Buffer[] = [];
  for (let at = 0; at < spans.length; at += 2) names.push(sql.subarray(spans[at], spans[at + 1]), Buffer.of(0));
  return Buffer.concat(names);
}

export function hasSpelling(spans: TableSpans, sql: Buffer, spelling: Buffer): boolean {
  let length = 0;
  for (let at = 0; at < spans.length; at += 2) {
    const end = spans[at + 1] as number;
    for (let i = spans[at] as number; i < end; i++) if (sql[i] !== spelling[length++]) return false;
    if (spelling[length++] !== 0) return false;
  }
  return length === spelling.length;
}
