// How a value of each type is read so that nothing is lost, and how it is written back as a literal.

import { identifier } from '../check/privileges.js';
import type { Column } from './catalog.js';

export interface Carrier {
  /** What to select. */
  readonly expression: string;
  /** What goes before the quoted bytes, such as `_latin1`. Undefined for a number, which is not quoted. */
  readonly introducer: string | undefined;
  /** A mark precedes the text, and an empty value is the one that an ENUM holds after a bad assignment. */
  readonly marked: boolean;
  /** Gives SQL for a value that a literal would not keep exact. */
  readonly rewrite?: (cell: Buffer) => string | undefined;
}

const EXACT_NUMBERS = /^((tiny|small|medium|big)?int|decimal|year)$/;
/** These travel as plain text. Any other type without a character set travels as bytes. */
const WRITTEN_OUT = /^(date|datetime|timestamp|time|json|uuid|inet4|inet6)$/;

export function carrierOf({ name, type, charset }: Column): Carrier {
  const column = identifier(name);
  const plain = { expression: column, introducer: '', marked: false };
  if (EXACT_NUMBERS.test(type)) return { ...plain, introducer: undefined };
  if (type === 'bit') return { ...plain, expression: `CAST(${column} AS UNSIGNED)`, introducer: undefined };
  // A FLOAT is printed with six digits, but a DOUBLE with all that it takes to get the same bits back.
  if (type === 'float' || type === 'double') return { ...plain, expression: `${column} * 1e0` };
  if (type === 'enum') {
    const binary = charset === '' || charset === 'binary';
    const text = binary ? column : `CONVERT(${column} USING utf8mb4)`;
    const expression = `IF(${column} + 0 = 0, '', CONCAT('=', ${text}))`;
    return { expression, introducer: binary ? '_binary' : '', marked: true };
  }
  if (WRITTEN_OUT.test(type) || charset.startsWith('utf8')) return plain;
  return { ...plain, introducer: `_${charset || 'binary'}` };
}

/** Whether `ORDER BY` and `>` agree on the type, and an index serves both. */
export function isPageable({ type }: Column): boolean {
  return EXACT_NUMBERS.test(type) || /^((var)?(char|binary)|date|datetime|timestamp|time)$/.test(type);
}

/** For a key's value in a condition. `cell` is what the carrier's expression gave. */
export function literalOf({ introducer, marked }: Carrier, cell: Buffer): string {
  if (introducer === undefined) return cell.toString();
  if (marked && cell.length === 0) return '0';
  return `${introducer || '_utf8mb4'} X'${cell.toString('hex', marked ? 1 : 0)}'`;
}
