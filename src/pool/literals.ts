// Values as SQL literals, and names as identifiers, that mean the same under every sql_mode and character set.

import { columnTypeOf } from '../protocol/column.js';
import {
  MYSQL_TYPE_DOUBLE,
  MYSQL_TYPE_LONG,
  MYSQL_TYPE_LONGLONG,
  MYSQL_TYPE_NEWDECIMAL,
} from '../protocol/constants.js';

/** The empty string is not plain: MariaDB's EMPTY_STRING_IS_NULL would make it NULL. */
const PLAIN_TEXT = /^[\w ,.:+=*/-]+$/;
const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i;
const NUMERIC_TYPES = [MYSQL_TYPE_LONG, MYSQL_TYPE_LONGLONG, MYSQL_TYPE_DOUBLE, MYSQL_TYPE_NEWDECIMAL];

export function isNumber(text: string): boolean {
  return NUMBER.test(text);
}

export function quotedName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function bytesLiteral(bytes: Buffer, charset: string): string {
  return `_${charset} X'${bytes.toString('hex')}'`;
}

export function stringLiteral(text: string): string {
  return PLAIN_TEXT.test(text) ? `'${text}'` : bytesLiteral(Buffer.from(text), 'utf8mb4');
}

/**
 * A value that was selected as `x, CAST(x AS BINARY)`, with the column of `x`. A number is taken from `x`: MySQL 5.7
 * casts a variable's largest unsigned value, the default of sql_select_limit, to -1.
 */
export function literalOf(text: string | null, bytes: Buffer | null | undefined, column: Buffer): string {
  if (text === null || !bytes) return 'NULL';
  return NUMERIC_TYPES.includes(columnTypeOf(column).type) && isNumber(text) ? text : stringLiteral(bytes.toString());
}

/** The text that a literal from this file stands for. */
export function textOfLiteral(literal: string): string {
  const [, hex, quoted] = /^(?:_\w+ X'(.*)'|'(.*)')$/.exec(literal) ?? [];
  return hex === undefined ? (quoted ?? literal) : Buffer.from(hex, 'hex').toString();
}
