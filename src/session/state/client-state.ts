// All that belongs to a logged-in client, and that a change of user throws away.

import { type Profile, profileOf } from '../../backend/profile.js';
import type { Settings, SettingsFields } from '../../backend/settings.js';
import type { UserConfig } from '../../config/config.js';
import { parseVersion, type ServerVersion } from '../../dialect/version.js';
import {
  SERVER_STATUS_ANSI_QUOTES,
  SERVER_STATUS_AUTOCOMMIT,
  SERVER_STATUS_NO_BACKSLASH_ESCAPES,
} from '../../protocol/constants.js';
import { ER_ACCESS_DENIED_ERROR, sluiceError } from '../../protocol/errors.js';
import type { Capabilities } from '../../protocol/handshake.js';
import { type ClientFacts, NO_PREFERENCES, type Preferences } from '../../routing/steering.js';
import type { Syntax } from '../../sql/facts.js';
import type { Session } from '../session.js';
import type { Source } from '../source.js';
import { Holdings } from './holdings.js';
import { Leftovers } from './leftovers.js';
import { PreparedStatements } from './prepared-statements.js';
import { UserVariables } from './user-variables.js';

export interface Identity {
  readonly name: string;
  /** Undefined for a user whom the primary vouched for. */
  readonly user: UserConfig | undefined;
  /** The one that the client logged in with. */
  readonly password: string;
  readonly collation: number;
}

/** A client on one source. Each source has defaults of its own, which the client's changes are laid over. */
export class Binding {
  /** Unknown until the client's first connection to the source. */
  settings: Settings | undefined;
  syntax: Syntax;
  /** The mark of this client's last write. */
  written = 0;

  constructor(
    readonly source: Source,
    public profile: Profile,
  ) {
    const server = parseVersion(source.greeting?.version ?? '');
    this.syntax = { server, ansiQuotes: false, noBackslashEscapes: false, charset: 'utf8mb4' };
  }

  adopt(settings: Settings, server: ServerVersion = this.syntax.server): void {
    const { ansiQuotes, noBackslashEscapes, charset } = settings;
    const syntax = { server, ansiQuotes, noBackslashEscapes, charset };
    this.settings = settings;
    if (!isSameSyntax(syntax, this.syntax)) this.syntax = syntax;
  }
}

export function isSameSyntax(a: Syntax, b: Syntax): boolean {
  const sameServer = a.server.flavor === b.server.flavor && a.server.number === b.server.number;
  const sameQuoting = a.ansiQuotes === b.ansiQuotes && a.noBackslashEscapes === b.noBackslashEscapes;
  return sameServer && sameQuoting && a.charset === b.charset;
}

export class ClientState {
  readonly holdings: Holdings;
  readonly leftovers = new Leftovers();
  readonly statements = new PreparedStatements();
  readonly userVariables = new UserVariables();
  /** The source of the latest statement, by whose syntax the next one is read. */
  current: Binding;
  /** What the router is told. */
  facts: ClientFacts;
  /** In milliseconds. */
  waitTimeout = Number.POSITIVE_INFINITY;
  /** LASTVAL() would be wrong: the connection that knew it went to another client. */
  sequenceValuesLost = false;
  /** The last one that was warned of. */
  unknownSource: string | undefined;
  private readonly bindings: Binding[] = [];
  /** Where the current schema was chosen. */
  private schemaHome: Binding | undefined;
  private changedVariables: Map<string, string> | undefined;
  private multiStatements: boolean | undefined;

  constructor(
    readonly session: Session,
    public identity: Identity,
    loginSource: string,
  ) {
    this.holdings = new Holdings(this);
    const { address } = session.link;
    const homeSource = this.homeSource();
    this.facts = { user: identity.name, address, schema: undefined, homeSource, preferences: NO_PREFERENCES };
    this.current = this.bind(loginSource);
  }

  /** Whether it may share its primary connection with other clients, and read from replicas. */
  get shares(): boolean {
    return this.identity.user?.sharing ?? true;
  }

  /** The status flags for an answer of Sluice's own. */
  get status(): number {
    const { settings, syntax } = this.current;
    const ansiQuotes = syntax.ansiQuotes && syntax.server.flavor === 'mariadb';
    return (
      this.holdings.transactionStatus |
      (settings?.autocommit ? SERVER_STATUS_AUTOCOMMIT : 0) |
      (syntax.noBackslashEscapes ? SERVER_STATUS_NO_BACKSLASH_ESCAPES : 0) |
      (ansiQuotes ? SERVER_STATUS_ANSI_QUOTES : 0)
    );
  }

  bindingFor(name: string): Binding {
    const { source } = this.current;
    return source.name === name && source.isListed ? this.current : this.bind(name);
  }

  private bind(name: string): Binding {
    const source = this.session.services.sources.get(name);
    if (!source) throw sluiceError(`the source "${name}" has just been removed`);
    for (const binding of this.bindings) if (binding.source === source) return binding;
    const binding = new Binding(source, this.profileFor(source));
    this.bindings.push(binding);
    return binding;
  }

  /** Gives a binding its settings, from the defaults of its first connection. */
  settle(binding: Binding, defaults: Settings, server: ServerVersion): void {
    const multiStatements = this.multiStatements ?? defaults.multiStatements;
    const schema = this.schemaOn(binding) ?? defaults.schema;
    binding.adopt(defaults.with({ schema, variables: this.changedVariables, multiStatements }), server);
    if (this.bindings.length === 1) this.readWaitTimeout(binding);
  }

  /** Records changes that a statement made on one source, for all of them. */
  change(on: Binding, changes: Partial<SettingsFields>): void {
    if (changes.variables) this.changedVariables = new Map([...(this.changedVariables ?? []), ...changes.variables]);
    this.multiStatements = changes.multiStatements ?? this.multiStatements;
    if ('schema' in changes) {
      this.facts = { ...this.facts, schema: changes.schema };
      this.schemaHome = on;
    }
    for (const binding of this.bindings) {
      const schema = 'schema' in changes && binding !== on ? { schema: this.schemaOn(binding) } : {};
      if (binding.settings) binding.adopt(binding.settings.with({ ...changes, ...schema }));
    }
    if (changes.variables?.has('wait_timeout')) this.readWaitTimeout(on);
  }

  /** Other sources are not asked again. The schema's own is, since a dropped schema may be created anew. */
  noteMissingSchema(on: Binding): void {
    if (on !== this.schemaHome && on.settings) on.adopt(on.settings.with({ schema: undefined }));
  }

  limitPackets(maxAllowedPacket: number): void {
    const { link, services } = this.session;
    const { packetSize } = services.config.limits;
    link.messages.limit = packetSize ?? maxAllowedPacket;
    link.messages.limitName = packetSize ? 'limits.packet_size' : "the server's max_allowed_packet";
  }

  prefer(preferences: Preferences): void {
    this.facts = { ...this.facts, preferences };
  }

  /** Starts over after COM_RESET_CONNECTION, with the settings that it left on one source. */
  reset(on: Binding, settings: Settings): void {
    this.changedVariables = undefined;
    this.sequenceValuesLost = false;
    this.prefer(NO_PREFERENCES);
    this.leftovers.clear();
    this.userVariables.clear();
    for (const binding of this.bindings) binding.settings = undefined;
    on.adopt(settings.with({ schema: this.schemaOn(on) }));
    this.current = on;
    this.readWaitTimeout(on);
  }

  /** Follows a reload. False if the user is no longer one that may log in. */
  refresh(user: UserConfig | undefined): boolean {
    const isVouchedFor = !this.identity.user && this.bindings.every(({ source }) => source.config.passthrough);
    // A user whom the primary vouched for has not shown a password that proxy.toml lists.
    if (this.identity.user ? !user : user || !isVouchedFor) return false;
    this.identity = { ...this.identity, user };
    this.facts = { ...this.facts, homeSource: this.homeSource() };
    for (const binding of this.bindings) binding.profile = this.profileFor(binding.source);
    return true;
  }

  async dispose(): Promise<void> {
    this.leftovers.clear();
    this.statements.closeAll(this.holdings);
    await this.holdings.dismissAll();
  }

  private homeSource(): string {
    return this.identity.user?.source ?? this.session.services.config.proxy.defaultSource;
  }

  /** A schema that one source lists does not exist on the others. */
  private schemaOn({ source }: Binding): string | undefined {
    const { schema } = this.facts;
    const owner = schema === undefined ? undefined : this.session.services.router.sourceOfSchema(schema);
    return owner === undefined || owner === source.name ? schema : undefined;
  }

  private readWaitTimeout({ settings }: Binding): void {
    this.waitTimeout = Number(settings?.text('wait_timeout')) * 1000 || Number.POSITIVE_INFINITY;
  }

  private profileFor(source: Source): Profile {
    return profileFor(this.identity, this.session, source);
  }
}

export function profileFor(identity: Identity, { flags, extendedFlags }: Capabilities, { config }: Source): Profile {
  const { name, user, password, collation } = identity;
  if (!user && !config.passthrough) {
    const message = `user '${name}' is not in proxy.toml, and the source "${config.name}" has no passthrough`;
    throw sluiceError(message, ER_ACCESS_DENIED_ERROR);
  }
  const header = { flags, extendedFlags, collation };
  const account = user?.backend.get(config.name);
  if (account) return profileOf(account.user, [account.password], header);
  return profileOf(name, user?.passwords ?? [password], header);
}
