// One try at running a request, on one connection. A retry is a new attempt.

import type { ReadWait } from '../consistency/freshness.js';
import type { ServerConnection } from '../pool/connection.js';
import type { ServerStatement, StatementText, VariableSamples } from '../pool/statement-cache.js';
import type { Decision } from '../routing/decide.js';
import type { Lease } from '../session/lease.js';
import type { Session } from '../session/session.js';
import type { Running } from '../session/transaction.js';
import { Trait } from '../sql/facts.js';
import type { Client } from './client.js';
import type { Command } from './command.js';
import type { Request } from './request.js';
import type { RewrittenSql } from './rewritten-sql.js';

/** `syncing`: the connection is being given the client's state. `settling`: the whole response has been read. */
export type AttemptPhase = 'leased' | 'syncing' | 'sent' | 'settling';

/** For an execute: the text that runs, and the server's statement for it. */
export interface BoundStatement {
  readonly text: StatementText;
  readonly statement: ServerStatement;
}

const PLAIN_TRAITS = Trait.USES_TABLES | Trait.HAS_SELECT | Trait.HIDDEN_ROWS | Trait.SET_STATEMENT;

export class Attempt {
  readonly session: Session<Client>;
  readonly connection: ServerConnection;
  phase: AttemptPhase = 'leased';
  /** Some of the response has gone to the client. */
  hasAnswered = false;
  rewritten: RewrittenSql | undefined;
  /** For a prepare, on a server where a statement keeps the types that its user variables had. */
  samples: VariableSamples | undefined;
  bound: BoundStatement | undefined;
  /** How many KILL statements its server had seen at the last check before it was sent. */
  killsBefore: number | undefined;

  constructor(
    readonly request: Request,
    readonly lease: Lease,
    readonly decision: Decision,
    /** The replica has yet to get through this, and is not fresh enough before. */
    public wait?: ReadWait,
    /** It runs on the primary, in a copy of this read-only transaction, which stays open on its replica. */
    readonly copy?: Running,
  ) {
    this.session = request.session;
    this.connection = lease.connection;
  }

  get command(): Command {
    return this.request.command;
  }

  get isSent(): boolean {
    return this.phase === 'sent' || this.phase === 'settling';
  }

  /** One SELECT that depends on nothing in the session but its settings. */
  get isPlainRead(): boolean {
    const { facts, hints } = this.command;
    const isOneSelect = facts.statements.length === 1 && facts.statements[0].kind === 'select';
    return (
      isOneSelect &&
      (facts.traits & ~PLAIN_TRAITS) === 0 &&
      !this.request.settings?.readsInsertId &&
      !hints.inSystemSchema
    );
  }

  /** Sluice's own variables that the statement reads or sets, and which must have the client's values meanwhile. */
  get exposedVariables(): string[] | undefined {
    const { facts, executes } = this.command;
    const { statements, traits } = facts;
    const listsAll = (traits & Trait.LISTS_VARIABLES) !== 0;
    if (!executes || (!listsAll && statements.length === 1 && statements[0].effects.length === 0)) return undefined;
    const named = statements.flatMap(({ effects }) =>
      effects.flatMap((effect) =>
        effect.type === 'set_variable' || effect.type === 'read_variable' ? effect.name : [],
      ),
    );
    const isNamed = (name: string): boolean => (isTracker(name) ? named.some(isTracker) : named.includes(name));
    const own = [...this.connection.session.own.keys()];
    const exposed = own.filter((name) => name !== 'transaction_read_only' && (listsAll || isNamed(name)));
    return exposed.length > 0 ? exposed : undefined;
  }

  enter(phase: 'syncing' | 'settling'): void {
    this.phase = phase;
  }

  endWait(): void {
    this.wait = undefined;
  }

  useRewritten(sql: RewrittenSql): void {
    this.rewritten = sql;
  }

  useSamples(samples: VariableSamples): void {
    this.samples = samples;
  }

  noteSent(bound: BoundStatement | undefined): void {
    this.phase = 'sent';
    this.bound = bound;
    this.killsBefore = this.lease.backend.server.counters?.kills;
  }

  noteAnswered(): void {
    this.hasAnswered = true;
  }
}

const isTracker = (name: string): boolean => name.startsWith('session_track_');
