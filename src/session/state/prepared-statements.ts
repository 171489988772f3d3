// A client's prepared statements, under ids of its own. They are prepared on each connection when first run there.

import type { ServerStatement, StatementText } from '../../backend/statement-cache.js';
import { ER_UNKNOWN_STMT_HANDLER, type SqlError, sluiceError } from '../../protocol/errors.js';
import { LAST_PREPARED_ID } from '../../protocol/statement-packets.js';
import type { Facts, Syntax } from '../../sql/facts.js';
import type { Hold } from './hold.js';
import type { Holdings } from './holdings.js';

export interface Cursor {
  readonly hold: Hold;
  readonly statement: ServerStatement;
}

export class PreparedStatement {
  /** The parameter types that the client sent last. */
  types: Buffer | undefined;
  /** COM_STMT_SEND_LONG_DATA messages, held back until the execute has a connection. */
  longData: Buffer[] | undefined;
  /** Long data has no answer, so its error waits for the execute. */
  longDataError: SqlError | undefined;
  cursor: Cursor | undefined;
  /** The text that ran last, if Sluice had to put values into it. */
  rewritten: StatementText | undefined;
  /** The server's statement for `text`, where it ran last. */
  lastRun: ServerStatement | undefined;

  constructor(
    readonly id: number,
    readonly text: StatementText,
    readonly facts: Facts,
    readonly syntax: Syntax,
    /** The schema that was current, which the statement keeps. */
    readonly schema: string | undefined,
    readonly parameters: number,
  ) {}

  /** Returns the hold that the cursor had. */
  closeCursor(): Hold | undefined {
    const { cursor } = this;
    this.cursor = undefined;
    if (!cursor?.hold.unpin('cursor', String(this.id))) return undefined;
    cursor.hold.connection.statements.close(cursor.statement);
    return cursor.hold;
  }
}

export class PreparedStatements {
  /** What MariaDB's pipelined execute refers to. A prepare that fails leaves none. */
  last: PreparedStatement | undefined;
  private byId: Map<number, PreparedStatement> | undefined;
  private lastId = 0;
  private longDataSize = 0;

  get size(): number {
    return this.byId?.size ?? 0;
  }

  nextId(): number {
    do this.lastId = (this.lastId % (LAST_PREPARED_ID - 1)) + 1;
    while (this.byId?.has(this.lastId));
    return this.lastId;
  }

  add(statement: PreparedStatement): void {
    this.byId ??= new Map();
    this.byId.set(statement.id, statement);
    this.last = statement;
  }

  find(id: number): PreparedStatement | undefined {
    return id === LAST_PREPARED_ID ? this.last : this.byId?.get(id);
  }

  get(id: number): PreparedStatement {
    const statement = this.find(id);
    if (statement) return statement;
    throw sluiceError(`unknown prepared statement handler (${id}); prepare it again`, ER_UNKNOWN_STMT_HANDLER);
  }

  /** False if the client would hold more than `limit` bytes. Its statement then holds none. */
  addLongData(statement: PreparedStatement, message: Buffer, limit: number): boolean {
    statement.longData ??= [];
    // A small view would keep a whole read's buffer alive.
    statement.longData.push(Buffer.from(message));
    this.longDataSize += message.length;
    if (this.longDataSize <= limit) return true;
    this.dropLongData(statement);
    return false;
  }

  dropLongData(statement: PreparedStatement): void {
    if (!statement.longData) return;
    for (const message of statement.longData) this.longDataSize -= message.length;
    statement.longData = undefined;
  }

  reset(statement: PreparedStatement, holdings: Holdings): void {
    this.dropLongData(statement);
    statement.longDataError = undefined;
    const hold = statement.closeCursor();
    if (hold) holdings.review(hold);
  }

  close(statement: PreparedStatement, holdings: Holdings): void {
    this.reset(statement, holdings);
    statement.text.release();
    statement.rewritten?.release();
    this.byId?.delete(statement.id);
    if (this.last === statement) this.last = undefined;
  }

  closeAll(holdings: Holdings): void {
    for (const statement of this.byId?.values() ?? []) this.close(statement, holdings);
  }
}
