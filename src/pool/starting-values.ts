// The value that every variable has when a connection has just logged in. A client's changes are undone with these, and
// never with DEFAULT, which on MySQL turns foreign_key_checks and unique_checks off whatever their global value is.

import { LRUCache } from 'lru-cache';
import { mayDiffer } from '../dialect/server-variables.js';
import { canonicalName, DERIVED_VARIABLES, isImmovable } from '../dialect/session-variables.js';
import { isNumber, stringLiteral } from './literals.js';
import { type Queryable, textOf } from './reply.js';

/** By the text of the listing. Connections of one server nearly always start alike, and then share one object. */
const known = new LRUCache<string, StartingValues>({ max: 64 });
let lastId = 0;

export class StartingValues {
  static readonly UNKNOWN = new StartingValues(new Map());
  readonly id = ++lastId;
  private readonly differencesByOther = new WeakMap<StartingValues, readonly string[]>();

  /** SQL literals by canonical name. Variables that are only global are among them: the listing does not tell which. */
  constructor(readonly literals: ReadonlyMap<string, string>) {}

  static async read(connection: Queryable): Promise<StartingValues> {
    const { rows } = await connection.query('SHOW SESSION VARIABLES');
    const listed = rows
      .map(([name, value]) => [textOf(name) ?? '', textOf(value) ?? ''] as const)
      .filter(([name]) => name === canonicalName(name) || name.startsWith('tx_'))
      .filter(([name]) => !DERIVED_VARIABLES.has(name) && !isImmovable(name));
    const key = listed.join('\0');
    const values = known.get(key) ?? new StartingValues(await literalsOf(connection, listed));
    known.set(key, values);
    return values;
  }

  /** The variables that a connection which started with `other` has to set, to be like one that started with these. */
  differencesFrom(other: StartingValues): readonly string[] {
    const cached = this.differencesByOther.get(other);
    if (cached) return cached;
    // Another server keeps its own tuning. On the same one, a client keeps all that it had before a SET GLOBAL.
    const isSameServer = ['server_uuid', 'hostname', 'port'].every(
      (name) => this.literals.get(name) === other.literals.get(name),
    );
    const names = [...this.literals].flatMap(([name, literal]) =>
      (other.literals.get(name) ?? literal) !== literal && (isSameServer || !mayDiffer(name)) ? name : [],
    );
    this.differencesByOther.set(other, names);
    return names;
  }
}

async function literalsOf(
  connection: Queryable,
  listed: readonly (readonly [name: string, text: string])[],
): Promise<Map<string, string>> {
  const literals = new Map(
    listed.map(([name, text]) => [canonicalName(name), isNumber(text) ? text : stringLiteral(text)]),
  );
  // The listing shows NULL as an empty string, and converts other characters than ASCII to the client's set.
  const unclear = listed.flatMap(([name, text]) => (/^[\x20-\x7e]+$/.test(text) || !/^\w+$/.test(name) ? [] : name));
  if (unclear.length === 0) return literals;
  const { rows } = await connection.query(`SELECT ${unclear.map((name) => `CAST(@@${name} AS BINARY)`)} LIMIT 1`);
  for (const [i, name] of unclear.entries()) {
    const bytes = rows[0]?.[i];
    literals.set(canonicalName(name), bytes ? stringLiteral(bytes.toString()) : 'NULL');
  }
  return literals;
}
