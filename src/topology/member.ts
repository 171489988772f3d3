// One listed server with its monitor, and the results of its checks.

import type { Address, ServerConfig } from '../config/config.js';
import type { Globals } from './globals.js';
import type { Bookmark } from './ledger.js';
import { hasDiverged } from './method.js';
import { Monitor, type MonitorSettings } from './monitor.js';
import type { Observation, Report } from './observation.js';
import type { Sample } from './probe.js';
import type { Standing } from './rotation.js';
import { Server } from './server.js';

export interface MemberEvents {
  bookmark(): Bookmark;
  primaryGlobals(): Globals | undefined;
  /** The observation is undefined when the monitor's connection broke. */
  changed(member: Member, observation: Observation | undefined): void;
}

export class Member implements Report {
  readonly name: string;
  readonly address: Address;
  readonly server: Server;
  readonly monitor: Monitor;
  observation: Observation = { state: 'down', error: 'not checked yet', startedAt: 0, endedAt: 0 };
  sample: Sample | undefined;
  /** Taken as the check behind `observation` began. */
  bookmark: Bookmark;
  /** The server may have restarted since `observation`. */
  interrupted = false;
  standing: Standing | undefined;
  /** The server's `generation` when it was last judged as a replica. */
  judgedGeneration = 0;
  #previous = this.observation;
  #diverged = false;

  constructor(config: ServerConfig, settings: MonitorSettings, events: MemberEvents) {
    this.name = config.name;
    this.address = config.address;
    this.server = new Server(config);
    this.bookmark = events.bookmark();
    this.monitor = new Monitor(config.address, settings, {
      checking: () => {
        const bookmark = events.bookmark();
        return (observation) => {
          this.take(observation, bookmark);
          events.changed(this, observation);
        };
      },
      primaryGlobals: events.primaryGlobals,
      interrupted: () => {
        this.interrupted = true;
        events.changed(this, undefined);
      },
    });
  }

  get checked(): boolean {
    return this.observation.endedAt > 0;
  }

  /** Only a sample from before the primary's can show that; without one, the last verdict stands. */
  hasDivergedFrom({ observation: primary }: Report): boolean {
    const earlier = [this.observation, this.#previous].find(({ endedAt }) => endedAt <= primary.startedAt);
    if (primary.state === 'up' && earlier?.state === 'up') this.#diverged = hasDiverged(earlier.sample, primary.sample);
    return this.#diverged;
  }

  take(observation: Observation, bookmark: Bookmark): void {
    this.#previous = this.observation;
    this.observation = observation;
    this.bookmark = bookmark;
    this.interrupted = false;
    this.server.up = observation.state !== 'down';
    this.server.counters = observation.state === 'up' ? observation.sample.counters : undefined;
    if (observation.state !== 'up') return;
    if (this.sample && this.sample.identity !== observation.sample.identity) this.server.generation++;
    this.sample = observation.sample;
    this.server.version = observation.sample.version;
    this.server.identity = observation.sample.identity;
    this.server.globalsRevision = observation.sample.globals.revision;
  }
}
