// Divides a table into ranges of its key.

import { identifier } from '../check/privileges.js';
import type { Column } from './catalog.js';
import type { Channel } from './channel.js';
import { carrierOf, literalOf } from './values.js';

export interface Page {
  /** The pages' conditions leave no gap, and the first and the last are open-ended. */
  readonly where: string;
  readonly orderBy: string;
}

/** Without a key, the table is one page. */
export async function* pagesOf(
  channel: Channel,
  path: string,
  key: readonly Column[] | undefined,
  rows: number,
): AsyncGenerator<Page> {
  if (!key) return yield { where: 'TRUE', orderBy: '' };
  const names = key.map(({ name }) => identifier(name));
  const orderBy = `ORDER BY ${names.join()}`;
  for (let after = 'TRUE'; ; ) {
    const reply = await channel.run(
      `SELECT ${names.join()} FROM ${path} WHERE ${after} ${orderBy} LIMIT ${rows - 1}, 1`,
    );
    const [last] = reply.rows;
    if (!last) return yield { where: after, orderBy };
    const values = key.map((column, index) => literalOf(carrierOf(column), last[index] as Buffer));
    yield { where: `${after} AND ${compare(names, values, '<', '<=')}`, orderBy };
    after = compare(names, values, '>', '>');
  }
}

/** Spelled out, since servers use no index range for `(a, b) > (1, 2)`. */
function compare(names: readonly string[], values: readonly string[], strict: string, last: string): string {
  const [[name, ...otherNames], [value, ...otherValues]] = [names, values];
  if (otherNames.length === 0) return `${name} ${last} ${value}`;
  return `(${name} ${strict} ${value} OR ${name} = ${value} AND ${compare(otherNames, otherValues, strict, last)})`;
}
