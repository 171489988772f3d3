// With several workers there is still one monitor, in their supervisor. These are the messages between the two sides.

import type { DdlActivity } from '../dialect/ddl-activity.js';
import type { Position } from '../dialect/position.js';
import type { Observation } from './observation.js';
import type { Roles } from './roles.js';

/** The result of one check, with the roles that the supervisor has drawn from it. */
export interface TopologyUpdate {
  readonly server: string;
  /** Undefined when the monitor's connection broke. */
  readonly observation: Observation | undefined;
  readonly roles: Roles;
}

export interface CheckOptions {
  /** The address seems to lead to another server now, so the monitor is to connect anew. */
  readonly reconnect?: boolean;
}

/** The work that takes one of the monitor's connections. */
export interface Checks {
  /** Resolves after a check that began after the call has been taken in. Concurrent calls share one. */
  check(server: string, options?: CheckOptions): Promise<void>;
  fetchPosition(): Promise<Position | undefined>;
  /** Asks the primary. `wantsOldest`: also how long its statements have been running. */
  fetchDdlActivity(wantsOldest: boolean): Promise<DdlActivity | undefined>;
}
