// Chooses the tables to copy, makes sure that they can be read whole, and names what is left behind.

import { quote } from '../../config/faults.js';
import { suggest } from '../../config/suggestions.js';
import { identifier } from '../check/privileges.js';
import { readSchema, type Schema, type Table } from './catalog.js';
import type { Channel } from './channel.js';
import { denial, may, mayReadAll } from './permissions.js';
import { Refusal, type SyncRequest } from './request.js';

/** A copy of such a table's definition would lead to the original's own rows. */
const INDIRECT_ENGINES = /^(MRG_MYISAM|FEDERATED|CONNECT|SPIDER)$/i;

export async function selectTables(
  reader: Channel,
  name: string,
  { tables: wanted, exclude = [] }: SyncRequest,
  warnings: string[],
): Promise<Schema> {
  const readsAll = await mayReadAll(reader, name);
  const schema = await readSchema(reader, name);
  if (!schema) {
    throw new Error(
      readsAll
        ? `there is no schema ${quote(name)} on ${reader.server}`
        : await denial(reader, ['SELECT'], `${identifier(name)}.*`),
    );
  }
  const copyable = schema.tables.filter(holdsRows);
  const names = copyable.map((table) => table.name);
  const reasons = [...(wanted ?? []), ...exclude]
    .filter((table) => !names.includes(table))
    .map((table) => unknownTable(table, schema, names));
  const tables = copyable.filter((table) => (wanted ?? names).includes(table.name) && !exclude.includes(table.name));
  if (tables.length === 0 && reasons.length === 0) reasons.push(`there is no table to copy in ${name}`);

  for (const { name, path, engine } of tables) {
    if (INDIRECT_ENGINES.test(engine)) {
      reasons.push(`${name} is a ${engine} table, whose rows live elsewhere; leave it out with --exclude`);
    } else if (await may(reader, 'SELECT', path)) {
      // The snapshot now holds the table's metadata lock, so no ALTER or TRUNCATE can take its rows away.
      await reader.run(`SELECT * FROM ${path} LIMIT 0`);
    } else {
      reasons.push(await denial(reader, ['SELECT'], path));
    }
  }
  if (reasons.length > 0) throw new Refusal(reasons);

  if (!wanted && !readsAll) warnings.push(`the user has no SELECT on all of ${name}, which may have more tables`);
  const others = [...schema.tables.filter((table) => !holdsRows(table)).map(({ name }) => name), ...schema.routines];
  warnings.push(...caveats(tables, wanted ? [] : others));
  // Read again under the locks, in case a table was altered just before.
  const locked = (await readSchema(reader, name))?.tables ?? [];
  return { ...schema, tables: locked.filter((table) => tables.some(({ name }) => name === table.name)) };
}

export function holdsRows({ type }: Table): boolean {
  return type === 'BASE TABLE' || type === 'SYSTEM VERSIONED';
}

function unknownTable(name: string, { tables }: Schema, known: readonly string[]): string {
  const other = tables.find((table) => table.name === name);
  if (other) return `${quote(name)} is a ${other.type.toLowerCase()}, and only tables are copied`;
  return `there is no table ${quote(name)} that the user can see${known.length > 0 ? `; ${suggest(name, known)}` : ''}`;
}

function caveats(tables: readonly Table[], others: readonly string[]): string[] {
  const named = (test: (table: Table) => boolean): string[] => tables.filter(test).map(({ name }) => name);
  const lists = {
    'views, sequences, routines and events are not copied': others,
    'triggers are not copied': tables.flatMap(({ triggers }) => triggers),
    'the history of system-versioned tables is not copied': named(({ type }) => type === 'SYSTEM VERSIONED'),
    'tables without transactions are read outside the snapshot': named(({ transactional }) => !transactional),
  };
  return Object.entries(lists).flatMap(([what, names]) => (names.length > 0 ? [`${what}: ${names.join(', ')}`] : []));
}
