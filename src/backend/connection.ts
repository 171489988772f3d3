// A logged-in connection to a server, and what Sluice knows of the state on it.

import {
  everyStatementClearsWarnings,
  GTID_TRACKER,
  ownVariables,
  reportFlushingSql,
  resourceGroupChangesSql,
  SIDE_EFFECTS,
  sessionVariable,
} from '../dialect/session-variables.js';
import type { ServerVersion } from '../dialect/version.js';
import {
  CLIENT_MULTI_STATEMENTS,
  COM_INIT_DB,
  COM_PING,
  COM_QUERY,
  COM_RESET_CONNECTION,
  COM_SET_OPTION,
  MYSQL_OPTION_MULTI_STATEMENTS_OFF,
  MYSQL_OPTION_MULTI_STATEMENTS_ON,
  SERVER_STATUS_IN_TRANS,
} from '../protocol/constants.js';
import {
  ER_GLOBAL_VARIABLE,
  ER_INCORRECT_GLOBAL_LOCAL_VAR,
  ER_MUST_CHANGE_PASSWORD,
  ER_VARIABLE_IS_READONLY,
  SqlError,
} from '../protocol/errors.js';
import { commandMessage } from '../protocol/framing.js';
import type { ResponseShape } from '../protocol/response-reader.js';
import { hasReadTransactionalTable, type Report } from '../protocol/session-track.js';
import { type Baseline, readBaseline, readVariables, UNREADABLE_BASELINE } from './baseline.js';
import type { ServerLink } from './link.js';
import { textOfLiteral } from './literals.js';
import type { ServerLogin } from './login.js';
import type { Profile } from './profile.js';
import { ask, type Reply } from './reply.js';
import { Settings } from './settings.js';
import { StartingValues } from './starting-values.js';
import { StatementCache } from './statement-cache.js';

export type Role = 'primary' | 'replica';

/** The client whose last statements left values on a connection: warnings, row counts and the insert id. */
export interface Resident {
  /** Gives up the connection. Returns a promise if values have to be read from it first. */
  leave(connection: ServerConnection): Promise<void> | undefined;
  /** The values are gone. */
  evicted(connection: ServerConnection): void;
}

export interface ConnectionParts {
  readonly link: ServerLink;
  readonly login: ServerLogin;
  readonly profile: Profile;
  readonly role: Role;
  readonly version: ServerVersion;
  readonly threadId: number;
  readonly statementCache: number;
}

const NONE: readonly string[] = [];
const NOT_FOR_SESSIONS = [ER_GLOBAL_VARIABLE, ER_INCORRECT_GLOBAL_LOCAL_VAR, ER_VARIABLE_IS_READONLY];
const UTF8 = "'utf8mb4'";

export class ServerConnection {
  readonly link: ServerLink;
  readonly profile: Profile;
  readonly role: Role;
  readonly version: ServerVersion;
  readonly threadId: number;
  readonly statements: StatementCache;
  /** Variables that have Sluice's value here, whatever the client's is. */
  readonly own: ReadonlyMap<string, string>;
  /** What a client that logged in on this connection would start with. */
  defaults!: Settings;
  baseline!: Baseline;
  /** The account's password has expired, and the server runs nothing but SET and ALTER USER. */
  isExpired = false;
  /** The number of account changes that its pool had heard of when it logged in. */
  loginEpoch = 0;
  /** The last write that its server was known to have when it logged in. */
  appliedAtLogin = 0;

  /** The settings that are known to be in force. */
  settings: Settings | undefined;
  schema: string | undefined;
  multiStatements: boolean;
  status = 0;
  /** SQL that starts the open or announced transaction again, as the server's tracker gave it. */
  characteristics = '';
  hasSnapshot = false;
  /** LAST_INSERT_ID(), if known. */
  insertId: string | undefined = '0';
  mayHaveWarnings = false;
  /** No client's statement has run since `blank`. */
  isBlank = false;
  /** A routine has failed, and the server has yet to report what it changed. */
  owesReports = false;
  /** How many CREATE TABLE statements clients have sent on it since its login or reset. */
  tablesCreated = 0;
  resident: Resident | undefined;
  /** The client that had it last, and would like it again. */
  lastClient: object | undefined;
  /** How often it has been lent. */
  uses = 0;
  /** What it was lent for can be done again elsewhere. */
  isExpendable = false;
  /** It is closed when it comes back to the pool. */
  retired = false;
  /** Tells whoever keeps it between statements that it has closed. */
  onLost: (() => void) | undefined;

  private readonly login: ServerLogin;
  private variables = new Map<string, string>();
  private starting = StartingValues.UNKNOWN;
  /** Variables in which another client's starting values differ, and that a session turned out unable to set. */
  private readonly unsettable = new Set<string>();
  /** MariaDB ignores a session's tracker list if the global one is empty, so only a report proves that it works. */
  private hasReported = false;
  private vacating: Promise<void> | undefined;

  constructor(parts: ConnectionParts) {
    this.link = parts.link;
    this.login = parts.login;
    this.profile = parts.profile;
    this.role = parts.role;
    this.version = parts.version;
    this.threadId = parts.threadId;
    this.statements = new StatementCache(parts.link, parts.statementCache);
    this.multiStatements = (parts.profile.flags & CLIENT_MULTI_STATEMENTS) !== 0;
    const own = ownVariables(parts.version);
    // The second line of defence: a write that the lexer took for a read fails here, for administrators too.
    if (parts.role === 'replica') own.set('transaction_read_only', '1');
    this.own = own;
  }

  async initialize(): Promise<void> {
    try {
      const reads = [readBaseline(this), StartingValues.read(this)] as const;
      await Promise.allSettled(reads);
      [this.baseline, this.starting] = await Promise.all(reads);
      this.isExpired = false;
    } catch (error) {
      if (!(error instanceof SqlError && error.code === ER_MUST_CHANGE_PASSWORD)) throw error;
      this.baseline = UNREADABLE_BASELINE;
      this.isExpired = true;
    }
    this.defaults = this.startOver(this.baseline);
    if (!this.isExpired) await this.align(this.defaults);
  }

  get inTransaction(): boolean {
    return (this.status & SERVER_STATUS_IN_TRANS) !== 0;
  }

  /** The character set in which text comes back. Where nothing is converted, messages are in UTF-8. */
  get resultsCharset(): string {
    const charset = textOfLiteral(this.variables.get('character_set_results') ?? 'NULL');
    // MySQL warns of each mention of utf8mb3, which is a subset.
    return ['NULL', 'binary', 'unknown', 'utf8', 'utf8mb3'].includes(charset) ? 'utf8mb4' : charset;
  }

  /** Whether every commit is sure to report its GTID. */
  get tracksCommits(): boolean {
    if (!this.hasReported) return false;
    // Known settings include Sluice's own variables.
    if (this.settings) return true;
    const tracker = this.own.has(GTID_TRACKER) ? GTID_TRACKER : 'session_track_system_variables';
    return this.variables.get(tracker) === this.own.get(tracker);
  }

  /** Makes way for SQL that is not the resident's. Returns a promise if that takes a round trip. */
  vacate(): Promise<void> | undefined {
    const { resident } = this;
    this.resident = undefined;
    const leaving = resident?.leave(this);
    if (leaving) {
      this.vacating = leaving.finally(() => {
        this.vacating = undefined;
      });
    }
    return this.vacating;
  }

  /** Runs SQL of Sluice's own, whose characters are its bytes. Calls in one turn share a round trip. */
  query(sql: string): Promise<Reply> {
    return this.run(commandMessage(COM_QUERY, sql));
  }

  /** Like `query`, for the resident that is leaving. */
  peek(sql: string): Promise<Reply> {
    return ask(this.link, commandMessage(COM_QUERY, sql));
  }

  async run(message: Buffer, shape?: ResponseShape): Promise<Reply> {
    const vacating = this.vacate();
    if (vacating) await vacating;
    try {
      const reply = await ask(this.link, message, shape);
      if (shape !== 'prepared') this.status = reply.status;
      this.mayHaveWarnings ||= reply.warnings > 0;
      for (const report of reply.reports) this.noteReport(report);
      return reply;
    } catch (error) {
      this.mayHaveWarnings = true;
      throw error;
    } finally {
      this.statements.sendCloses();
    }
  }

  /** Learns the status flags. It disturbs nothing but ROW_COUNT(), so the resident need not leave. */
  async ping(): Promise<Reply> {
    const reply = await ask(this.link, commandMessage(COM_PING));
    this.status = reply.status;
    return reply;
  }

  /** Gets the reports that an error held back, without disturbing the warnings. Undefined if it cannot be done now. */
  async collectReports(): Promise<Report[] | undefined> {
    const statements = reportFlushingSql(this.version, this.inTransaction || this.characteristics !== '');
    const replies = statements && (await allInTurn(statements.map((sql) => this.peek(sql))));
    return replies?.flatMap(({ reports }) => reports);
  }

  async rollBack(): Promise<void> {
    await this.query('ROLLBACK AND NO CHAIN NO RELEASE');
    this.characteristics = '';
    this.hasSnapshot = false;
  }

  /** Makes FOUND_ROWS() 0 and clears the warnings. MariaDB keeps them through a statement without a table. */
  async blank({ keepsWarnings }: { keepsWarnings: boolean }): Promise<void> {
    if (keepsWarnings && !everyStatementClearsWarnings(this.version)) {
      await this.peek('SELECT 1 LIMIT 0');
    } else {
      await this.query('SELECT 1 FROM (SELECT 1) AS one LIMIT 0');
      this.mayHaveWarnings = false;
    }
    this.isBlank = true;
  }

  /** A client's command is about to be sent. */
  occupy(resident: Resident): void {
    this.resident = resident;
    this.isBlank = false;
  }

  /** Runs a client's COM_INIT_DB, and returns the schema's name as the server spells it. */
  async enter(initDb: Buffer): Promise<string | undefined> {
    const { reports } = await this.run(initDb);
    const schema = reports.find(({ type }) => type === 'schema')?.value ?? (await readVariables(this, [])).schema;
    if (schema !== this.schema) this.settings = undefined;
    this.schema = schema;
    return schema;
  }

  noteReport({ type, value }: Report): void {
    if (type === 'variable' || type === 'gtids') this.hasReported = true;
    else if (type === 'characteristics') this.characteristics = value;
    else if (type === 'transaction_state') this.hasSnapshot = hasReadTransactionalTable(value);
  }

  /** Records what a client's statement has changed. An undefined value is one that is not known. */
  noteVariable(name: string, literal: string | undefined): void {
    this.variables.set(name, literal ?? 'unknown');
    this.settings = undefined;
  }

  /**
   * Puts a client's settings in force, with only the difference sent. Returns a promise if there is any.
   * The `exposed` ones among Sluice's own variables get the client's value too.
   */
  align(settings: Settings, exposed = NONE): Promise<void> | undefined {
    if (settings === this.settings && exposed === NONE) return undefined;
    const changes = this.changesFor(settings, exposed);
    const deferred = this.inTransaction && changes.delete(GTID_TRACKER);
    if (changes.size > 0 || settings.schema !== this.schema || settings.multiStatements !== this.multiStatements) {
      this.settings = undefined;
      return this.apply(settings, changes).then(() => this.align(settings, exposed));
    }
    this.settings = deferred || exposed !== NONE ? undefined : settings;
    return undefined;
  }

  /** Whether another client has changed a variable here that these settings do not name. */
  hasVariablesBeyond(settings: Settings): boolean {
    return [...this.variables.keys()].some(
      (name) => !settings.variables.has(name) && !this.baseline.variables.has(name),
    );
  }

  /** Whether a client with these settings can have it: only a wipe leaves a schema. */
  suits(settings: Settings | undefined): boolean {
    return settings?.schema !== undefined || this.schema === undefined || this.canBeWiped;
  }

  get canBeWiped(): boolean {
    return !this.baseline.hasInitConnect;
  }

  /** Whether a routine or dynamic SQL has put it in a resource group, which no wipe undoes. */
  async hasChangedResourceGroup(): Promise<boolean> {
    const sql = resourceGroupChangesSql(this.version);
    return sql !== undefined && Number((await this.query(sql)).text(1)) > 0;
  }

  /** Clears all state. COM_RESET_CONNECTION would keep the schema. If that fails, the connection is closed. */
  async wipe(): Promise<void> {
    await this.vacate();
    this.statements.forgetAll();
    try {
      await this.login.logInAgain();
      const baseline = await readBaseline(this);
      if (baseline.role !== this.baseline.role) throw new Error('MariaDB keeps the role');
      this.startOver(baseline);
    } catch (error) {
      this.link.destroy(`it could not be wiped: ${(error as Error).message}`);
      throw this.link.failure;
    }
  }

  /** A client's own COM_RESET_CONNECTION. Returns the settings that it leaves. */
  async reset(): Promise<Settings> {
    await this.run(commandMessage(COM_RESET_CONNECTION));
    this.statements.forgetAll();
    // What init_connect set is gone, as it is after a reset of a direct connection.
    if (this.baseline.hasInitConnect) this.starting = await StartingValues.read(this);
    const baseline = await readBaseline(this);
    return this.startOver(baseline);
  }

  private startOver({ variables, schema }: Baseline): Settings {
    this.variables = new Map(variables);
    this.schema = schema;
    this.settings = undefined;
    this.characteristics = '';
    this.hasSnapshot = false;
    this.insertId = '0';
    this.owesReports = false;
    this.hasReported = false;
    this.tablesCreated = 0;
    return Settings.of({ schema, variables, starting: this.starting, multiStatements: this.multiStatements });
  }

  /** A variable that the server did not list belongs to a plugin that was installed since. */
  private startingValue(name: string): string {
    return this.baseline.variables.get(name) ?? this.starting.literals.get(name) ?? `@@global.${name}`;
  }

  /** The variables that the client has never set, and that started with another value on its first connection. */
  private carriedFor({ starting, variables }: Settings): string[] {
    const differing = starting.differencesFrom(this.starting);
    return differing.filter((name) => !variables.has(name) && !this.own.has(name) && !this.unsettable.has(name));
  }

  private changesFor(settings: Settings, exposed: readonly string[]): Map<string, string> {
    const changes = new Map<string, string>();
    const carried = this.carriedFor(settings);
    const wanted = (name: string): string =>
      (exposed.includes(name) ? undefined : this.own.get(name)) ??
      settings.variables.get(name) ??
      (carried.includes(name) ? settings.starting.literals.get(name) : undefined) ??
      this.startingValue(name);
    for (const name of new Set([...this.variables.keys(), ...carried, ...settings.variables.keys()])) {
      if (wanted(name) !== (this.variables.get(name) ?? this.startingValue(name))) changes.set(name, wanted(name));
    }
    for (const [name, affected] of SIDE_EFFECTS) {
      if (!changes.has(name)) continue;
      changes.delete(affected);
      changes.set(affected, wanted(affected));
    }
    return changes;
  }

  private async apply(settings: Settings, changes: Map<string, string>): Promise<void> {
    const { schema, multiStatements } = settings;
    if (schema === undefined && this.schema !== undefined) return this.wipe();
    const steps: Promise<void>[] = [];
    if (schema !== undefined && schema !== this.schema) {
      // The server reads a schema's name in the client's character set.
      const charset = this.variables.get('character_set_client') ?? UTF8;
      if (/[^\x20-\x7e]/.test(schema) && charset !== UTF8) {
        steps.push(this.assign(new Map([['character_set_client', UTF8]])));
        if (!changes.has('character_set_client')) changes.set('character_set_client', charset);
      }
      steps.push(this.useSchema(schema));
    }
    for (const name of this.carriedFor(settings)) {
      const literal = changes.get(name);
      if (literal === undefined || this.variables.has(name)) continue;
      changes.delete(name);
      steps.push(this.carry(name, literal));
    }
    if (changes.size > 0) steps.push(this.assign(changes));
    if (multiStatements !== this.multiStatements) steps.push(this.setMultiStatements(multiStatements));
    await allInTurn(steps);
  }

  private async assign(changes: ReadonlyMap<string, string>): Promise<void> {
    const assignments = [...changes].map(([name, literal]) => `${sessionVariable(name, this.version)} = ${literal}`);
    try {
      await this.query(`SET ${assignments.join(', ')}`);
    } catch (error) {
      for (const name of changes.keys()) this.noteVariable(name, undefined);
      throw error;
    }
    for (const [name, literal] of changes) {
      if (literal === this.startingValue(name) && !this.baseline.variables.has(name)) this.variables.delete(name);
      else this.variables.set(name, literal);
    }
  }

  /**
   * Sets a starting value by itself, since the variable may be only global; the monitor compares those. A replica that
   * refuses for another reason must not run the statement. The primary runs it with its own value.
   */
  private async carry(name: string, literal: string): Promise<void> {
    try {
      await this.query(`SET ${sessionVariable(name, this.version)} = ${literal}`);
      this.variables.set(name, literal);
    } catch (error) {
      if (!(error instanceof SqlError) || (this.role === 'replica' && !NOT_FOR_SESSIONS.includes(error.code)))
        throw error;
      this.unsettable.add(name);
    }
  }

  private async useSchema(schema: string): Promise<void> {
    await this.run(commandMessage(COM_INIT_DB, Buffer.from(schema)));
    this.schema = schema;
  }

  private async setMultiStatements(on: boolean): Promise<void> {
    const option = on ? MYSQL_OPTION_MULTI_STATEMENTS_ON : MYSQL_OPTION_MULTI_STATEMENTS_OFF;
    await this.run(commandMessage(COM_SET_OPTION, Buffer.of(option, 0)));
    this.multiStatements = on;
  }
}

/** Like Promise.all, but fails only once all have ended, so that no response is still on its way. */
export async function allInTurn<T>(steps: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(steps);
  return Promise.all(steps);
}
