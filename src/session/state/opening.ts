// How a transaction was started, in the SQL that the server's tracker gives for starting it again.

import { allInTurn, type ServerConnection } from '../../backend/connection.js';
import type { Settings } from '../../backend/settings.js';
import type { Hold } from './hold.js';

const START = 'START TRANSACTION';

/** The tracker leaves out what a transaction took from its session, whose defaults may have changed since. */
function withFormerDefaults(sql: string, then: Settings, now: Settings): string {
  const level = then.text('transaction_isolation');
  const former: string[] = [];
  if (level !== now.text('transaction_isolation') && !sql.includes('ISOLATION LEVEL')) {
    former.push(`ISOLATION LEVEL ${level.replace('-', ' ')}`);
  }
  if (then.readOnly !== now.readOnly && !/READ (ONLY|WRITE)/.test(sql)) {
    former.push(then.readOnly ? 'READ ONLY' : 'READ WRITE');
  }
  return former.length > 0 ? `SET TRANSACTION ${former.join(', ')}; ${sql}` : sql;
}

export class Opening {
  constructor(private readonly sql: string) {}

  static of({ connection, begunUnder, binding }: Hold): Opening {
    let sql = connection.characteristics;
    if (begunUnder && binding.settings) sql = withFormerDefaults(sql, begunUnder, binding.settings);
    // On a replica it is read-only whatever it says, and under autocommit = 0 nothing was said to start it.
    if (connection.role === 'replica' && !sql.includes('READ ONLY')) sql = `SET TRANSACTION READ ONLY; ${sql}`;
    if (connection.inTransaction && !sql.includes(START)) sql += ` ${START};`;
    return new Opening(sql);
  }

  get hasBegun(): boolean {
    return this.sql.includes(START);
  }

  get access(): 'read_only' | 'read_write' | undefined {
    if (this.sql.includes('READ WRITE')) return 'read_write';
    return this.sql.includes('READ ONLY') ? 'read_only' : undefined;
  }

  /** As in `REPEATABLE-READ`. */
  isolation(settings: Settings | undefined): string | undefined {
    const level = /ISOLATION LEVEL (\w+(?: \w+)?)/.exec(this.sql)?.[1];
    return level?.replace(' ', '-') ?? settings?.text('transaction_isolation');
  }

  async replay(connection: ServerConnection): Promise<void> {
    const statements = this.sql.split(';').filter((statement) => statement.trim() !== '');
    await allInTurn(statements.map((statement) => connection.query(statement)));
  }
}
