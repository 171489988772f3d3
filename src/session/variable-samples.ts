// The types that user variables had when a client prepared a statement, for servers on which the statement keeps them.

import type { ServerConnection } from '../pool/connection.js';
import { allInTurn, type Reply } from '../pool/reply.js';
import type { VariableSamples } from '../pool/statement-cache.js';
import { columnTypeOf } from '../protocol/column.js';
import {
  MYSQL_TYPE_DOUBLE,
  MYSQL_TYPE_LONG,
  MYSQL_TYPE_LONGLONG,
  MYSQL_TYPE_NEWDECIMAL,
  UNSIGNED_FLAG,
} from '../protocol/constants.js';
import { PLAIN_NAME, quoted, selectSql } from './user-variables.js';

/** A variable cannot be unset again. As text, it at least shows any value whole. */
const UNSET = "'0'";

export function sampleVariables(connection: ServerConnection, names: readonly string[]): Promise<VariableSamples> {
  const plain = [...new Set(names)].filter((name) => PLAIN_NAME.test(name));
  return allInTurn(
    plain.map(async (name) => [name, sampleOf(await connection.query(selectSql(quoted(name))))] as const),
  );
}

function sampleOf(reply: Reply): string {
  const { type, flags } = columnTypeOf(reply.columns[0] as Buffer);
  switch (type) {
    case MYSQL_TYPE_LONG:
    case MYSQL_TYPE_LONGLONG:
      return `CAST(0 AS ${flags & UNSIGNED_FLAG ? 'UNSIGNED' : 'SIGNED'})`;
    case MYSQL_TYPE_NEWDECIMAL:
      return '0.0';
    case MYSQL_TYPE_DOUBLE:
      return '0e0';
    default:
      return reply.text(1) === null ? UNSET : `CONVERT(0 USING ${reply.text(2)}) COLLATE \`${reply.text(3)}\``;
  }
}

/** Runs `work` while the variables have the types of their samples, and gives them their values back. */
export async function withSamples<T>(
  connection: ServerConnection,
  samples: VariableSamples,
  work: () => Promise<T>,
): Promise<T> {
  const current = await sampleVariables(
    connection,
    samples.map(([name]) => name),
  );
  const swaps = samples
    .filter(([, literal], i) => literal !== current[i]?.[1])
    .map(([name, literal], i) => ({ variable: quoted(name), spare: `@sluice_spare_${i}`, literal }));
  if (swaps.length === 0) return work();

  const there = swaps.map(({ variable, spare, literal }) => `${spare} = ${variable}, ${variable} = ${literal}`);
  const back = swaps.map(({ variable, spare }) => `${variable} = ${spare}, ${spare} = NULL`);
  await connection.query(`SET ${there.join(', ')}`);
  try {
    return await work();
  } finally {
    await connection
      .query(`SET ${back.join(', ')}`)
      .catch(() => connection.link.destroy("a client's user variables could not be put back"));
  }
}
