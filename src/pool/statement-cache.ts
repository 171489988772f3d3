// The statements that are prepared on one connection, shared by all clients that prepared the same text.

import { COM_STMT_CLOSE, COM_STMT_PREPARE, HEADER_LENGTH } from '../protocol/constants.js';
import { commandMessage } from '../protocol/framing.js';
import { statementMessage } from '../protocol/statement-packets.js';
import type { ServerLink } from './link.js';
import type { Settings } from './settings.js';

/** By user variable, an SQL literal of the type that it had when the client prepared a statement. */
export type VariableSamples = readonly (readonly [name: string, literal: string])[];

const texts = new Map<string, StatementText>();

/** A statement's SQL with the settings that give it its meaning. It stays on servers while any client has it. */
export class StatementText {
  readonly caches = new Set<StatementCache>();
  private holders = 0;

  private constructor(
    private readonly key: string,
    /** Its COM_STMT_PREPARE. */
    readonly message: Buffer,
    readonly settings: Settings,
    readonly samples: VariableSamples | undefined,
  ) {}

  /** Every call needs its `release`. */
  static hold(sql: Buffer, settings: Settings, samples?: VariableSamples): StatementText {
    const key = (samples ? JSON.stringify(samples) : '') + settings.parsingKey + sql.toString('latin1');
    const text = texts.get(key) ?? new StatementText(key, commandMessage(COM_STMT_PREPARE, sql), settings, samples);
    texts.set(key, text);
    text.holders++;
    return text;
  }

  /** Like `hold`, for a COM_STMT_PREPARE that is too large to be copied or compared. No other client shares it. */
  static holdAlone(message: Buffer, settings: Settings, samples?: VariableSamples): StatementText {
    const text = new StatementText('', message, settings, samples);
    text.holders++;
    return text;
  }

  get sql(): Buffer {
    return this.message.subarray(HEADER_LENGTH + 1);
  }

  release(): void {
    if (--this.holders > 0) return;
    texts.delete(this.key);
    for (const cache of this.caches) cache.drop(this);
  }
}

export interface ServerStatement {
  readonly id: number;
  /** The parameter types that the server last had for it. */
  types: Buffer | undefined;
  /** For each parameter, the one type other than NULL that it has had, on a server that keeps such types. */
  keptTypes: Buffer | undefined;
  /** It has run since the cache last looked for one to close. */
  isInUse: boolean;
  /** The cache that has it, until it is withdrawn. */
  cache: StatementCache | undefined;
}

export class StatementCache {
  private readonly statements = new Map<StatementText, ServerStatement>();
  /** A close must not get between the packets of another command. */
  private unclosed: number[] = [];
  /** Since the server last cleared its counters. */
  closesSent = 0;

  constructor(
    private readonly link: ServerLink,
    private readonly limit: number,
  ) {}

  get size(): number {
    return this.statements.size;
  }

  /** `last` is what an earlier call gave for this text, on any connection. It often spares the look-up. */
  get(text: StatementText, last?: ServerStatement): ServerStatement | undefined {
    const statement = last?.cache === this ? last : this.statements.get(text);
    if (statement) statement.isInUse = true;
    return statement;
  }

  add(text: StatementText, id: number): void {
    this.drop(text);
    if (this.statements.size >= this.limit) this.makeRoom();
    this.statements.set(text, { id, types: undefined, keptTypes: undefined, isInUse: false, cache: this });
    text.caches.add(this);
  }

  /** Hands a statement over to one client, who must `close` it: a cursor cannot be shared. */
  withdraw(text: StatementText): ServerStatement | undefined {
    const statement = this.statements.get(text);
    if (statement) statement.cache = undefined;
    this.statements.delete(text);
    text.caches.delete(this);
    return statement;
  }

  drop(text: StatementText): void {
    const statement = this.withdraw(text);
    if (statement) this.close(statement);
  }

  dropAll(): void {
    for (const text of this.statements.keys()) this.drop(text);
  }

  /** For statements that the server has already let go. */
  forgetAll(): void {
    for (const text of this.statements.keys()) this.withdraw(text);
    this.unclosed = [];
    this.closesSent = 0;
  }

  close({ id }: Pick<ServerStatement, 'id'>): void {
    this.unclosed.push(id);
    this.sendCloses();
  }

  sendCloses(): void {
    if (this.unclosed.length === 0 || this.link.isBusy) return;
    this.closesSent += this.unclosed.length;
    this.link.ownCommands.add(COM_STMT_CLOSE, this.unclosed.length);
    for (const id of this.unclosed.splice(0)) this.link.post(statementMessage(COM_STMT_CLOSE, id));
  }

  /** Closes the oldest statement that is not in use. Unlike an exact order of use, this costs an execute nothing. */
  private makeRoom(): void {
    for (const [text, statement] of this.statements) {
      if (!statement.isInUse) return this.drop(text);
      statement.isInUse = false;
      this.statements.delete(text);
      this.statements.set(text, statement);
    }
  }
}
