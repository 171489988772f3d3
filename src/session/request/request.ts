// One command on its way to a server and back.

import { performance } from 'node:perf_hooks';
import type { Demand } from '../../backend/pool.js';
import type { Profile } from '../../backend/profile.js';
import type { Settings } from '../../backend/settings.js';
import type { ServerStatement, StatementText, VariableSamples } from '../../backend/statement-cache.js';
import type { SqlError } from '../../protocol/errors.js';
import type { ResponseShape } from '../../protocol/response-reader.js';
import { type Prepared, parameterOf } from '../../protocol/statement-packets.js';
import { type Decision, PRIMARY } from '../../routing/decide.js';
import type { Steering } from '../../routing/steering.js';
import type { Facts, Operand, Statement, Syntax } from '../../sql/facts.js';
import type { Wait } from '../../topology/freshness.js';
import type { Backend } from '../backend.js';
import type { Session } from '../session.js';
import type { Binding, ClientState } from '../state/client-state.js';
import type { Hold } from '../state/hold.js';
import type { Opening } from '../state/opening.js';
import type { PreparedStatement } from '../state/prepared-statements.js';
import type { Changes } from './changes.js';
import type { LockHolder } from './identity.js';
import { isStartUp } from './nature.js';
import type { Replacement, Rewrite } from './rewrite.js';

/** What a step returns: a promise only if it has to wait, which a statement on a warm connection never does. */
export type Pending = Promise<unknown> | undefined;

export type Task =
  | { readonly type: 'query' }
  /** Another command that is relayed as it is. */
  | { readonly type: 'command'; readonly shape: ResponseShape }
  /** `register` gives the id for the client. */
  | {
      readonly type: 'prepare';
      samples?: VariableSamples;
      register(prepared: Prepared, hold: Hold, samples?: VariableSamples): number;
    }
  | { readonly type: 'execute'; readonly prepared: PreparedStatement }
  | { readonly type: 'fetch'; readonly prepared: PreparedStatement }
  /** Work of Sluice's own on a connection. The client's command goes on in `done`. */
  | { readonly type: 'job'; run(hold: Hold): Promise<void>; done(error?: unknown): void };

/** SQL and what is known of it. For a command that is not SQL, SQL that stands for it. */
export interface Reading {
  /** A message, in which the SQL follows the command's byte. */
  readonly sql: Buffer;
  readonly syntax: Syntax;
  readonly facts: Facts;
  readonly steering: Steering;
}

const NO_BACKENDS: readonly Backend[] = [];

export class Request implements Demand {
  readonly session: Session;
  readonly sql: Buffer;
  syntax: Syntax;
  facts: Facts;
  steering: Steering;
  readonly startedAt = performance.now();

  // Where it runs. These are chosen anew for each attempt.
  binding: Binding;
  decision: Decision = PRIMARY.unrecognized;
  backend: Backend | undefined;
  hold: Hold | undefined;
  /** The replica must get through this before it has the mark. */
  wait: Wait | undefined;
  /** It runs on the primary, in a copy of the read-only transaction that the client has on a replica. */
  sideTrip: Opening | undefined;
  rewrite: Rewrite | undefined;
  /** For an execute: the text that runs, and the server's statement for it. */
  text: StatementText | undefined;
  serverStatement: ServerStatement | undefined;
  isSent = false;
  /** How many KILL statements its server had seen at the last check before it was sent. */
  killsBefore: number | undefined;

  // What earlier attempts have found.
  attempts = 0;
  /** How often the steps that prepare a connection have been run. */
  preparations = 0;
  /** The last write that a read has to see. */
  mark: number | undefined;
  hasLocatedMark = false;
  mayWait = true;
  avoided = NO_BACKENDS;
  forced: Decision | undefined;
  /** Until when it waits for a primary. */
  deadline: number | undefined;
  /** The client's schema does not exist on this source, or no longer. */
  lacksSchema = false;
  hasLiftedVariables = false;
  /** The text of dynamic SQL, once deny rules have passed it. */
  dynamicSql: Replacement | undefined;
  /** For GET DIAGNOSTICS, when a variable gives it. */
  conditionNumber: number | undefined;
  /** For IS_USED_LOCK(): the clients that may hold the lock. */
  lockHolders: readonly LockHolder[] | undefined;
  /** It was lost on the primary, where a view may have made it write. It runs again only as read-only, or gets this error. */
  lostWith: SqlError | undefined;
  isLogin = false;
  fresh = false;

  // How it is going.
  /** It was stopped, and ends with this error unless the server has one of its own. */
  interruption: SqlError | undefined;
  hasTimedOut = false;
  timer: NodeJS.Timeout | undefined;
  /** Ends a wait for a primary. */
  wake: (() => void) | undefined;
  /** Some of the response has gone to the client. */
  isAnswering = false;
  /** How many of its statements have ended. */
  ended = 0;
  rows = 0;
  /** The server closes the connection after this answer, as COMMIT RELEASE asks. */
  isReleased = false;
  error: SqlError | undefined;
  changes: Changes | undefined;

  constructor(
    readonly client: ClientState,
    readonly message: Buffer,
    readonly task: Task,
    reading: Reading,
  ) {
    this.session = client.session;
    this.binding = client.current;
    this.sql = reading.sql;
    this.syntax = reading.syntax;
    this.facts = reading.facts;
    this.steering = reading.steering;
  }

  get profile(): Profile {
    return this.binding.profile;
  }

  get settings(): Settings | undefined {
    return this.binding.settings;
  }

  get urgent(): boolean {
    // Such a client would keep the extra connection.
    if (!this.client.shares) return false;
    return this.task.type === 'job' || (this.task.type !== 'prepare' && isStartUp(this.facts));
  }

  /** The statement whose response is being read. */
  get statement(): Statement {
    const { statements } = this.facts;
    return statements[this.ended] ?? (statements[statements.length - 1] as Statement);
  }

  /** The statements that have ended without an error, in a new array. */
  get ran(): Statement[] {
    return this.facts.statements.slice(0, this.ended);
  }

  /** Whether it runs SQL, and so counts as a statement. */
  get executes(): boolean {
    return this.task.type === 'query' || this.task.type === 'execute';
  }

  /** The value of a literal or a parameter. */
  valueOf(operand: Operand): Buffer | undefined {
    if (operand.type === 'literal') return operand.value;
    if (operand.type === 'expression' || this.task.type !== 'execute') return undefined;
    const { types, longData } = this.task.prepared;
    return types && !longData ? parameterOf(this.message, types, operand.index) : undefined;
  }

  use(hold: Hold): void {
    this.hold = hold;
    this.backend = hold.backend;
    hold.backend.pool.unreserve(hold.connection);
  }

  /** Hands the connection back, to the client's holdings or to the pool. */
  unplace(): void {
    const { hold } = this;
    this.backend = this.hold = this.wait = this.sideTrip = this.rewrite = this.serverStatement = undefined;
    this.isSent = false;
    if (hold) this.client.holdings.review(hold);
  }
}
