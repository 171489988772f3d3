// Has each server sum up a table's rows by itself, so that a fault on the way between them cannot hide.

import { identifier } from '../check/privileges.js';
import type { Column } from './catalog.js';
import type { Channel } from './channel.js';
import { carrierOf } from './values.js';

/** A column of the original with its counterpart. */
export interface Pair {
  readonly from: Column;
  readonly to: Column;
}

/** A sum needs no order, adds up over parts of a table, and unlike XOR is not blind to a pair of equal rows. */
export interface Checksum {
  readonly rows: number;
  readonly sum: bigint;
}

export type Hash = 'md5' | 'sha2';

export interface Recipe {
  readonly compared: readonly Pair[];
  readonly hash: Hash;
}

const HASHES: Record<Hash, (value: string) => string> = {
  md5: (value) => `MD5(${value})`,
  sha2: (value) => `SHA2(${value}, 256)`,
};
const MD5_OF_NOTHING = 'd41d8cd98f00b204e9800998ecf8427e';

/** MD5 is faster, but a server may lack it, or answer with zeros in FIPS mode, which would make all rows alike. */
export async function chooseHash(...channels: Channel[]): Promise<Hash> {
  const answers = await Promise.all(channels.map((channel) => channel.value("SELECT MD5('')").catch(() => '')));
  return answers.every((answer) => answer === MD5_OF_NOTHING) ? 'md5' : 'sha2';
}

export const NO_ROWS: Checksum = { rows: 0, sum: 0n };

/** Their values are hashed one by one, since CONCAT gives up at max_allowed_packet. */
const LONG_TYPES = /blob|text|json|geom|point|linestring|polygon|vector/;

export async function checksumOf(
  channel: Channel,
  path: string,
  { compared, hash }: Recipe,
  side: keyof Pair,
  where = 'TRUE',
): Promise<Checksum> {
  const row = `CONCAT_WS(',', '', ${compared.map((pair) => termOf(pair, side, hash)).join(', ') || "''"})`;
  const number = `CAST(CONV(LEFT(${HASHES[hash](row)}, 15), 16, 10) AS UNSIGNED)`;
  const [[rows, sum] = []] = await channel.texts(`SELECT COUNT(*), SUM(${number}) FROM ${path} WHERE ${where}`);
  return { rows: Number(rows), sum: BigInt(sum || 0) };
}

/** No two values give the same term, and no term can be mistaken for a part of its neighbour. */
function termOf(pair: Pair, side: keyof Pair, hash: Hash): string {
  const { from, to } = pair;
  const column = pair[side];
  const name = identifier(column.name);
  const { expression, introducer, marked } = carrierOf(column);
  const recoded = !marked && from.charset && to.charset && from.charset !== to.charset;
  let value = recoded ? `CONVERT(${name} USING utf8mb4)` : expression;
  // Without the zeros of ZEROFILL, and without the sign of a zero, which MariaDB does not keep.
  if (introducer === undefined || /^(float|double)$/.test(column.type)) value = `${value} + 0`;

  const bytes = `CAST(${value} AS BINARY)`;
  let term = bytes;
  if (LONG_TYPES.test(from.type) || LONG_TYPES.test(to.type)) term = HASHES[hash](value);
  else if (/char|binary|enum|set/.test(from.type)) term = `CONCAT(LENGTH(${bytes}), ':', ${bytes})`;
  return from.nullable || to.nullable ? `IFNULL(${term}, 'N')` : term;
}

/** Counts the documents that hold a date, a time or bytes as a value of that type, which prints as a string. */
export async function countAlteredJson(channel: Channel, path: string, column: Column): Promise<number> {
  const name = identifier(column.name);
  const reread = `CAST(CAST(${name} AS CHAR) AS JSON)`;
  const printedAlike = `CAST(${name} AS BINARY) = CAST(${reread} AS BINARY)`;
  return Number(await channel.value(`SELECT COUNT(*) FROM ${path} WHERE ${name} <> ${reread} AND ${printedAlike}`));
}

export function add(a: Checksum, b: Checksum): Checksum {
  return { rows: a.rows + b.rows, sum: a.sum + b.sum };
}

export function formatChecksum({ rows, sum }: Checksum): string {
  return `${rows}:${sum.toString(16)}`;
}

export function isSame(a: Checksum, b: Checksum): boolean {
  return a.rows === b.rows && a.sum === b.sum;
}
