// The servers of one source: which is the primary, which replicas are in rotation, and how fresh they are.

import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { SourceConfig } from '../config/config.js';
import { covers, NOWHERE, type Position } from '../dialect/position.js';
import { seatsOf } from './candidacy.js';
import { appoint, elect, hasChallenger, NO_ELECTION } from './election.js';
import { assess, type Fitness } from './fitness.js';
import { Freshness } from './freshness.js';
import { describeDifference, differences, type Globals } from './globals.js';
import { LagGauge } from './lag.js';
import { Member, type MemberEvents } from './member.js';
import { methodOf, primaryPosition } from './method.js';
import { Bookmarks, type CheckOptions, type News, type RemoteChecks } from './news.js';
import { Notices, writeProblem } from './notices.js';
import type { Observation } from './observation.js';
import { probeBinaryLog, probeSettings } from './probe.js';
import { rotate } from './rotation.js';
import type { Server } from './server.js';

/** A topology runs its own checks, and may tell them to others. Or it has `remote` run them, and hears the news. */
export interface Sharing {
  readonly tell?: (news: News) => void;
  readonly remote?: RemoteChecks | undefined;
}

export class Topology {
  servers: readonly Server[] = [];
  /** The current primary while it is up, even if it has turned read-only. */
  primary: Server | undefined = undefined;
  writable = false;
  /** Those in rotation. The array is replaced, never changed. */
  replicas: readonly Server[] = [];
  failovers = 0;
  /** Why the source is not writable. */
  problem: string | undefined = 'its servers have not been checked yet';
  readonly freshness = new Freshness({
    fetchPosition: () => this.checks.fetchPosition(),
    runWait: (replica, sql) => this.checks.runWait(replica.name, sql),
  });
  readonly checks: RemoteChecks;

  readonly #onChange: () => void;
  readonly #sharing: Sharing;
  readonly #bookmarks = new Bookmarks();
  readonly #notices: Notices;
  readonly #gauge = new LagGauge();
  readonly #waiters = new Set<() => void>();
  #config: SourceConfig;
  #members: readonly Member[] = [];
  #election = NO_ELECTION;
  /** The last check of a primary that `freshness` was told of. */
  #followed: Extract<Observation, { state: 'up' }> | undefined;
  #announced: unknown;
  #stopped = false;

  /** `onChange` is called after a change of `servers`, `primary`, `writable`, `replicas`, `up` or `generation`. */
  constructor(config: SourceConfig, log: Logger, onChange: () => void, sharing: Sharing = {}) {
    this.#sharing = sharing;
    this.checks = sharing.remote ?? {
      check: async (server, options) => {
        const monitor = this.#member(server)?.monitor;
        if (options?.reconnect) monitor?.expireLink();
        await monitor?.check();
      },
      fetchPosition: () => this.#fetchPosition(),
      runWait: (server, sql) => this.#runWait(server, sql),
    };
    this.#bookmarks.add(this.freshness.bookmark(), performance.now());
    this.#config = config;
    this.#notices = new Notices(log.child({ source: config.name }, sharing.remote ? { level: 'silent' } : {}));
    this.#onChange = onChange;
    this.#enlist();
  }

  /** Resolves once every server's first check has answered or timed out. */
  async start(): Promise<void> {
    await Promise.all(this.#members.map(({ name }) => this.checks.check(name)));
    await Promise.all(this.#withUnexploredDifferences().map(({ name }) => this.checks.check(name)));
  }

  /** Resolves once the servers that are new have been checked. */
  async reconfigure(config: SourceConfig): Promise<void> {
    const appointed = config.primary.name !== this.#config.primary.name;
    const before = this.#members;
    this.#config = config;
    this.#enlist();
    const removed = before.filter((member) => !this.#members.includes(member));
    for (const { server } of removed) this.freshness.release(server);
    this.#evaluate();
    await Promise.all([
      ...removed.map((member) => member.monitor.stop()),
      ...this.#members.filter((member) => !member.checked).map(({ name }) => this.checks.check(name)),
    ]);
    if (appointed && !this.#sharing.remote)
      this.#election = appoint(this.#election, config.primary.name, performance.now());
    this.#evaluate();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const wake of this.#waiters) wake();
    await Promise.all(this.#members.map((member) => member.monitor.stop()));
  }

  /** Checks a server now. Resolves after a check that began after the call; concurrent calls share one. */
  async recheck(server: Server, options?: CheckOptions): Promise<void> {
    await this.checks.check(server.name, options);
  }

  /** Takes in a check that another process ran, with that process's choice of primary. */
  hear({ server, observation, election }: News): void {
    const member = this.#member(server);
    const bookmark = observation && this.#bookmarks.before(observation.startedAt);
    this.#election = election;
    if (observation && bookmark) member?.take(observation, bookmark);
    else if (member && !observation) member.interrupted = true;
    this.#evaluate();
    this.#bookmarks.add(this.freshness.bookmark(), performance.now());
  }

  /** Whether `condition` came to hold within `timeout`. It is tried after every check. */
  until(condition: () => boolean, timeout: number): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (expired = this.#stopped) => {
        const holds = condition();
        if (!holds && !expired) return;
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve(holds);
      };
      const timer = setTimeout(wake, timeout, true);
      this.#waiters.add(wake);
      wake();
    });
  }

  #enlist(): void {
    const config = this.#config;
    const events: MemberEvents = {
      bookmark: () => this.freshness.bookmark(),
      primaryGlobals: () => this.#primaryGlobals,
      changed: ({ name }, observation) => {
        this.#evaluate();
        this.#sharing.tell?.({ server: name, observation, election: this.#election });
      },
    };
    this.#members = [config.primary, ...config.replicas].map((listed) => {
      const member = this.#members.find(({ name }) => name === listed.name) ?? new Member(listed, config, events);
      member.monitor.reconfigure(config);
      member.server.weight = listed.weight;
      member.server.tags = listed.tags;
      return member;
    });
    this.servers = this.#members.map(({ server }) => server);
  }

  #evaluate(): void {
    if (this.#stopped) return;
    const members = this.#members;
    const established = this.#election.writable && members.some(({ name }) => name === this.#election.primary);
    // No primary is chosen while a server has yet to be heard, since it could be the one.
    if (established || members.every(({ checked }) => checked)) this.#decide();
    else this.#suspend();
    this.#announce();
    for (const wake of this.#waiters) wake();
  }

  #decide(): void {
    const { remote } = this.#sharing;
    const election = remote ? this.#election : elect(this.#election, seatsOf(this.#members, this.#election.primary));
    const primary = this.#members.find(({ name }) => name === election.primary);
    this.#election = election;
    this.primary = primary?.server.up ? primary.server : undefined;
    this.writable = election.writable && this.primary !== undefined;
    this.failovers = election.failovers;
    this.problem = writeProblem(election, primary);
    if (primary) this.#follow(primary);
    if (!remote && hasChallenger(election)) void primary?.monitor.check();
    if (!remote) for (const { monitor } of this.#withUnexploredDifferences()) void monitor.check();

    const replicas = this.#members.filter((member) => member !== primary && member.checked);
    const held = replicas.flatMap((member) => this.#judge(member, primary) ?? []);
    // Replicas serve even if the primary was down from the start: those that are as far along as the best of them.
    if (!this.primary) this.freshness.presume(held.reduce((a, b) => (covers(b, a) ? b : a), NOWHERE));
    this.#rotateIn(replicas.filter(({ standing }) => standing?.state === 'in').map(({ server }) => server));

    this.#notices.source(this.#config, election, this.problem, this.freshness.method);
    for (const member of this.#members) this.#notices.member(this.#config, member);
  }

  /** Stops using servers that are down or no longer listed, and decides nothing new. */
  #suspend(): void {
    const usable = (server: Server) => server.up && this.servers.includes(server);
    if (this.primary && !usable(this.primary)) this.primary = undefined;
    this.writable = false;
    this.problem ??= 'its servers have not been checked yet';
    this.#rotateIn(this.replicas.filter(usable));
  }

  #follow(primary: Member): void {
    const { server, observation, bookmark } = primary;
    primary.standing = undefined;
    this.freshness.release(server);
    server.applied = Infinity;
    server.lagSeconds = undefined;
    server.problem = this.problem;
    if (observation.state !== 'up' || observation === this.#followed) return;

    const { sample, endedAt } = observation;
    const { identity, version } = sample;
    const position = primaryPosition(sample, endedAt);
    if (identity !== this.#followed?.sample.identity) this.#gauge.reset();
    this.#followed = observation;
    this.#gauge.recordPrimary(position, endedAt);
    this.freshness.observePrimary({ identity, flavor: version.flavor, method: methodOf(sample), position }, bookmark);
  }

  /** Updates a replica's standing, and gives its position if it is in rotation. */
  #judge(member: Member, primary: Member | undefined): Position | undefined {
    const { maxLag, monitor } = this.#config;
    const { server, observation, bookmark } = member;
    const fitness = this.#assess(member, primary);
    const rules = { maxLag, interval: monitor.interval, primaryDown: !this.primary };
    const standing = rotate(member.standing, fitness, observation.startedAt, rules);
    member.standing = standing;
    server.problem = standing.state === 'in' ? undefined : standing.problem;
    server.lagSeconds = fitness.lag === undefined ? undefined : Math.round(fitness.lag) / 1000;
    const zones = [member.sample?.globals.systemZone, primary?.sample?.globals.systemZone];
    server.hasOtherSystemZone = !zones.includes(undefined) && zones[0] !== zones[1];
    // What waits have proved of the server that the name led to before says nothing of this one.
    if (member.judgedGeneration !== server.generation) this.freshness.release(server);
    member.judgedGeneration = server.generation;
    this.freshness.observeReplica(server, member.interrupted ? undefined : fitness.holding, bookmark);
    return standing.state === 'in' ? fitness.holding?.position : undefined;
  }

  #assess(member: Member, primary: Member | undefined): Fitness {
    if (!primary) return { problem: 'the primary is undecided' };
    const { maxLag, primaryAfterWrite } = this.#config;
    const fitness = assess(member, { reports: this.#members, primary, gauge: this.#gauge, maxLag, primaryAfterWrite });
    const diverged = fitness.holding && member.hasDivergedFrom(primary);
    if (diverged) return { problem: 'it has transactions that the primary lacks' };
    const fixed = differences(member.sample?.globals, primary.sample?.globals).find(
      ({ isCarried }) => isCarried === false,
    );
    if (!fixed || fitness.problem) return fitness;
    return { ...fitness, problem: `${describeDifference(fixed)}, and a session cannot change it` };
  }

  get #primaryGlobals(): Globals | undefined {
    return this.#member(this.#election.primary)?.sample?.globals;
  }

  /** The servers that have yet to be asked whether a session can make up for a difference from the primary. */
  #withUnexploredDifferences(): Member[] {
    return this.#members.filter(
      ({ observation }) =>
        observation.state === 'up' &&
        differences(observation.sample.globals, this.#primaryGlobals).some(({ isCarried }) => isCarried === undefined),
    );
  }

  #rotateIn(replicas: readonly Server[]): void {
    const same = replicas.length === this.replicas.length && replicas.every((each, i) => each === this.replicas[i]);
    if (!same) this.replicas = replicas;
  }

  #announce(): void {
    const state = [
      this.primary?.name,
      this.writable,
      this.replicas.map(({ name }) => name),
      this.servers.map(({ name, up, generation }) => [name, up, generation]),
    ];
    if (isDeepStrictEqual(state, this.#announced)) return;
    this.#announced = state;
    this.#onChange();
  }

  async #fetchPosition(): Promise<Position | undefined> {
    const followed = this.#followed?.sample;
    if (!followed) return undefined;
    return this.#member(this.primary?.name)?.monitor.use(async (link) => {
      if (!followed.loggedGtids) return (await probeBinaryLog(link, followed.serverId))?.end;
      const { identity, loggedGtids } = await probeSettings(link);
      return identity === followed.identity ? loggedGtids : undefined;
    });
  }

  async #runWait(replica: string, sql: string): Promise<string | null | undefined> {
    const [row = {}] = (await this.#member(replica)?.monitor.use((link) => link.query(sql))) ?? [];
    return Object.values(row)[0];
  }

  #member(name: string | undefined): Member | undefined {
    return this.#members.find((member) => member.name === name);
  }
}
