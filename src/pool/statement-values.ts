// Reads what a client's last statements left on a connection, in an order in which no read disturbs a later one.

import { warnsOfFoundRows } from '../dialect/session-variables.js';
import type { ServerConnection } from './connection.js';
import { allInTurn, textOf } from './reply.js';

export interface WantedValues {
  readonly foundRows: boolean;
  readonly counts: boolean;
  /** The indexes of the conditions whose SQL states are wanted. */
  readonly states: readonly number[];
}

/** Gives FOUND_ROWS(), LAST_INSERT_ID(), the counts of warnings and of errors, and then the states. */
export async function readValues(connection: ServerConnection, wanted: WantedValues): Promise<(string | null)[]> {
  const states = wanted.states.map((i) => `@sluice_state_${i + 1}`);
  const first = wanted.states.map((i, n) => `GET DIAGNOSTICS CONDITION ${i + 1} ${states[n]} = RETURNED_SQLSTATE`);
  const used = [...states];
  let counts = ['@@warning_count', '@@error_count'];
  if (wanted.foundRows && warnsOfFoundRows(connection.version)) {
    connection.session.noteWarnings(true);
    if (wanted.counts) {
      first.push('SET @sluice_warnings = @@warning_count, @sluice_errors = @@error_count');
      counts = ['@sluice_warnings', '@sluice_errors'];
      used.push(...counts);
    }
  }
  const values = [wanted.foundRows ? 'FOUND_ROWS()' : 'NULL', 'LAST_INSERT_ID()', ...counts, ...states];
  const last = used.length > 0 ? [`SET ${used.map((name) => `${name} = NULL`).join(', ')}`] : [];
  const statements = [...first, `SELECT ${values.join(', ')} LIMIT 1`, ...last];
  const replies = await allInTurn(statements.map((sql) => connection.peek(sql)));
  return replies[first.length]?.rows[0]?.map(textOf) ?? [];
}
