// Reads session variables from a connection: the ones it starts with, and the ones a statement has changed.

import {
  canonicalName,
  currentRoleSql,
  DERIVED_VARIABLES,
  isImmovable,
  ownVariables,
  SHAPING_VARIABLES,
  sessionVariable,
} from '../dialect/session-variables.js';
import { literalOf } from './literals.js';
import { type Queryable, type Reply, textOf } from './reply.js';

export interface Baseline {
  readonly variables: Map<string, string>;
  readonly schema: string | undefined;
  readonly role: string | null;
  readonly maxAllowedPacket: number;
  /** What `init_connect` did cannot be done again, so such a connection is replaced where others are wiped. */
  readonly hasInitConnect: boolean;
}

// Every SELECT of Sluice's has a LIMIT, which overrides the client's sql_select_limit, and casts text to BINARY, which
// keeps it from being converted to the client's character set.
function select(connection: Queryable, names: readonly string[], ...others: string[]): Promise<Reply> {
  const variables = names.map((name) => sessionVariable(name, connection.version));
  const columns = [...variables.map((variable) => `${variable}, CAST(${variable} AS BINARY)`), ...others];
  return connection.query(`SELECT ${columns.join(', ')} LIMIT 1`);
}

function variablesOf(reply: Reply, names: readonly string[]): Map<string, string> {
  const literal = (at: number): string =>
    literalOf(reply.text(at), reply.rows[0]?.[at + 1], reply.columns[at] as Buffer);
  return new Map(names.map((name, i) => [name, literal(i * 2)]));
}

/** Reads variables by their canonical names, and the current schema. */
export async function readVariables(
  connection: Queryable,
  names: readonly string[],
): Promise<Pick<Baseline, 'variables' | 'schema'>> {
  const reply = await select(connection, names, 'CAST(DATABASE() AS BINARY)');
  return { variables: variablesOf(reply, names), schema: reply.rows[0]?.at(-1)?.toString() };
}

export async function readBaseline(connection: Queryable): Promise<Baseline> {
  const names = [...SHAPING_VARIABLES, ...ownVariables(connection.version).keys()];
  const reply = await select(
    connection,
    names,
    'CAST(DATABASE() AS BINARY)',
    currentRoleSql(connection.version),
    '@@session.max_allowed_packet',
    'LENGTH(@@global.init_connect) > 0',
  );
  const [schema, role, maxAllowedPacket, initConnect] = reply.rows[0]?.slice(-4) ?? [];
  const hasInitConnect = textOf(initConnect) === '1';
  const variables = variablesOf(reply, names);
  if (hasInitConnect) {
    const changed = await readVariables(connection, await namesUnlikeGlobal(connection));
    for (const [name, literal] of changed.variables) variables.set(name, literal);
  }
  return {
    variables,
    schema: schema?.toString(),
    role: textOf(role),
    maxAllowedPacket: Number(textOf(maxAllowedPacket)),
    hasInitConnect,
  };
}

async function namesUnlikeGlobal(connection: Queryable): Promise<string[]> {
  const list = async (scope: string): Promise<Map<string, string | null>> => {
    const { rows } = await connection.query(`SHOW ${scope} VARIABLES`);
    return new Map(rows.map(([name, value]) => [textOf(name) ?? '', textOf(value)]));
  };
  const [session, global] = await Promise.all([list('SESSION'), list('GLOBAL')]);
  return [...session.keys()]
    .filter((name) => global.has(name) && global.get(name) !== session.get(name))
    .map(canonicalName)
    .filter((name) => !DERIVED_VARIABLES.has(name) && !isImmovable(name));
}
