// How a transaction was started, in the SQL that the server's tracker gives for starting it again.

import { allInTurn, type ServerConnection } from '../../backend/connection.js';
import type { Settings } from '../../backend/settings.js';
import type { Hold } from './hold.js';

const START = 'START TRANSACTION';

/** As in `REPEATABLE-READ`. */
function isolationIn(sql: string, settings: Settings | undefined): string | undefined {
  const level = /ISOLATION LEVEL (\w+(?: \w+)?)/.exec(sql)?.[1];
  return level?.replace(' ', '-') ?? settings?.text('transaction_isolation');
}

/** The level of a transaction that has just begun. */
export function firstIsolation({ connection, binding }: Hold): string | undefined {
  return isolationIn(connection.characteristics, binding.settings);
}

/**
 * SQL for what the tracker leaves out: what a transaction took from the one before it, or from defaults that have
 * since changed. Undefined if there is nothing.
 */
export function inheritedSql({ connection, isolation, isReadOnly, binding: { settings } }: Hold): string | undefined {
  if (isolation === undefined || !settings) return undefined;
  const sql = connection.characteristics;
  const inherited: string[] = [];
  if (isolation !== settings.text('transaction_isolation') && !sql.includes('ISOLATION LEVEL')) {
    inherited.push(`ISOLATION LEVEL ${isolation.replace('-', ' ')}`);
  }
  if (isReadOnly !== settings.readOnly && !/READ (ONLY|WRITE)/.test(sql)) {
    inherited.push(isReadOnly ? 'READ ONLY' : 'READ WRITE');
  }
  return inherited.length > 0 ? `SET TRANSACTION ${inherited.join(', ')}` : undefined;
}

export class Opening {
  constructor(
    private readonly sql: string,
    readonly savepoints: readonly string[],
  ) {}

  static of(hold: Hold): Opening {
    const { connection } = hold;
    const inherited = inheritedSql(hold);
    let sql = inherited ? `${inherited}; ${connection.characteristics}` : connection.characteristics;
    // On a replica it is read-only whatever it says, and under autocommit = 0 nothing was said to start it.
    if (connection.role === 'replica' && !sql.includes('READ ONLY')) sql = `SET TRANSACTION READ ONLY; ${sql}`;
    if (connection.inTransaction && !sql.includes(START)) sql += ` ${START};`;
    return new Opening(sql, hold.savepoints);
  }

  get hasBegun(): boolean {
    return this.sql.includes(START);
  }

  get access(): 'read_only' | 'read_write' | undefined {
    if (this.sql.includes('READ WRITE')) return 'read_write';
    return this.sql.includes('READ ONLY') ? 'read_only' : undefined;
  }

  isolation(settings: Settings | undefined): string | undefined {
    return isolationIn(this.sql, settings);
  }

  async replay(connection: ServerConnection): Promise<void> {
    const statements = this.sql.split(';').filter((statement) => statement.trim() !== '');
    await allInTurn([...statements, ...this.savepoints].map((statement) => connection.query(statement)));
  }
}
