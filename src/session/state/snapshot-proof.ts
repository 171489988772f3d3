// Whether a REPEATABLE READ transaction on a replica has its snapshot yet. Until it has, its reads must be fresh.
//
// The snapshot is taken by the first read that reaches InnoDB. The server's tracker also reports a read that the optimizer
// answered alone, such as one with `WHERE 1 = 0`. So when it matters, the server is asked for the plans of the reads.

import type { ServerConnection } from '../../backend/connection.js';
import { COM_STMT_PREPARE } from '../../protocol/constants.js';
import { SqlError } from '../../protocol/errors.js';
import { commandMessage } from '../../protocol/framing.js';
import { setStatementId } from '../../protocol/statement-packets.js';

export interface PastRead {
  readonly sql: Buffer;
  /** For a prepared statement: its execute, with the types of its parameters. */
  readonly execute: Buffer | undefined;
}

/** `unsure`: its plans do not tell, or cannot be had. */
export type SnapshotVerdict = 'none' | 'unsure' | 'taken';

const MAX_UNEXPLAINED = 8;
const EXPLAIN = Buffer.from('EXPLAIN FORMAT=JSON ');

export class SnapshotProof {
  /** By the reads that have been explained. */
  verdict: SnapshotVerdict = 'none';
  private readonly unexplained: PastRead[] = [];

  /** `writtenBefore` is the source's last write at the transaction's first read. */
  constructor(readonly writtenBefore: number) {}

  get needsExplaining(): boolean {
    return this.verdict !== 'taken' && this.unexplained.length > 0;
  }

  /** Undefined stands for a statement that has no plan, such as a CALL. */
  noteRead(read: PastRead | undefined): void {
    if (read && this.unexplained.length < MAX_UNEXPLAINED) this.unexplained.push(read);
    else this.conclude('unsure');
  }

  conclude(verdict: SnapshotVerdict): void {
    if (this.verdict !== 'taken' && verdict !== 'none') this.verdict = verdict;
  }

  async explain(connection: ServerConnection): Promise<void> {
    while (this.needsExplaining) {
      const plan = await planOf(connection, this.unexplained.shift() as PastRead).catch((error) => {
        if (!(error instanceof SqlError)) throw error;
      });
      this.conclude(plan === undefined ? 'unsure' : verdictOf(plan));
    }
  }
}

async function planOf(connection: ServerConnection, { sql, execute }: PastRead): Promise<string | undefined> {
  const explain = Buffer.concat([EXPLAIN, sql]);
  if (!execute) return (await connection.query(explain.toString('latin1'))).text() ?? undefined;
  const { statement } = await connection.run(commandMessage(COM_STMT_PREPARE, explain), 'prepared');
  if (!statement) return undefined;
  setStatementId(execute, statement.id);
  const reply = await connection.run(execute).finally(() => connection.statements.close(statement));
  return reply.text() ?? undefined;
}

function verdictOf(plan: string): SnapshotVerdict {
  const isCutShort = /Impossible (WHERE|HAVING)(?! noticed)|Zero limit/.test(plan);
  const namesTable = /"table_name": "[^<]/.test(plan);
  if (isCutShort) return namesTable ? 'unsure' : 'none';
  // The servers say the same of a key that they looked up in vain, and of one that no row can have.
  return /const table/.test(plan) ? 'unsure' : 'taken';
}
