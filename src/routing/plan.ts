// What goes into the choice of a server, and what comes out.

import type { PrimaryOnly } from '../consistency/catalog.js';
import type { Settings } from '../pool/settings.js';
import type { Characteristics } from '../protocol/session-track.js';
import type { Facts } from '../sql/facts.js';
import type { Decision } from './decide.js';
import type { RouteHints } from './route-hints.js';
import type { Replica, ReplicaNeeds, Replicas } from './select-replica.js';

export interface SourceFacts<Server extends Replica> extends Replicas<Server> {
  readonly name: string;
  readonly config: { readonly failoverWait: number };
  readonly primary: Server | undefined;
  /** Why there is no primary. */
  readonly problem: string;
  readonly isWritable: boolean;
  readonly writesPaused: boolean;
  readonly hasWriteLock: boolean;
}

/** A connection that the client keeps. */
export interface LeaseFacts<Server> {
  readonly backend: Server;
  readonly connection: { readonly role: 'primary' | 'replica' };
  readonly hasHardPin: boolean;
  has(pin: 'cursor' | 'routine', name?: 'unchecked'): boolean;
}

export interface TransactionFacts<Server> {
  readonly phase: 'deferred' | 'announced' | 'empty' | 'open' | 'unflagged' | 'uncertain';
  readonly hasBegun: boolean;
  readonly access: Characteristics['access'];
  readonly isolation: string | undefined;
  readonly snapshot:
    | { readonly verdict: 'none' | 'unsure' | 'taken'; readonly unexplained: readonly unknown[] }
    | undefined;
  /** Undefined while it is deferred. */
  readonly lease: LeaseFacts<Server> | undefined;
  /** The name of its source, if that is not the statement's. */
  readonly otherSource: string | undefined;
  /** Another server now answers at the address of its connection. */
  readonly isOnReplacedServer: boolean;
}

export interface Situation<Server extends Replica> extends ReplicaNeeds<Server> {
  readonly facts: Facts;
  readonly hints: RouteHints;
  readonly source: SourceFacts<Server>;
  readonly settings: Settings | undefined;
  readonly shares: boolean;
  readonly transaction: TransactionFacts<Server> | undefined;
  readonly primaryLease: LeaseFacts<Server> | undefined;
  /** The replica whose idle connection still has the warnings and row counts of the client's last statement. */
  readonly lastReplica: Server | undefined;
  /** The last write that a read has to see, once that has been found. */
  readonly writeNumber: number | undefined;
  /** Why a replica cannot answer for one of its tables. It is found with the write number. */
  readonly primaryOnly: PrimaryOnly | undefined;
  /** An earlier attempt has shown that it needs the primary. */
  readonly forced: Decision | undefined;
  /** It has waited `failover_wait` for a primary. */
  readonly isOverdue: boolean;
}

/**
 * Whether the replica has yet to apply the write number. `brief`: if that takes too long, the read can go elsewhere.
 * `patient`: it cannot, and then runs on this replica all the same.
 */
export type CatchUp = 'none' | 'brief' | 'patient';

export interface Run<Server> {
  readonly type: 'run';
  readonly backend: Server;
  readonly decision: Decision;
  /**
   * Which connection: `any` that suits the client, the `transaction`'s, the `last` statement's, or one with a `copy` of
   * the read-only transaction that stays on its replica meanwhile.
   */
  readonly on: 'any' | 'transaction' | 'last' | 'copy';
  readonly catchUp: CatchUp;
}

/** Every plan but `run` and `refuse` is something to do before choosing again. */
export type Plan<Server> =
  | Run<Server>
  | { readonly type: 'refuse'; readonly message: string }
  | {
      readonly type:
        | 'defer_transaction'
        | 'release_old_primary'
        | 'check_routines'
        | 'explain_snapshot'
        | 'find_write_number'
        | 'await_primary';
    };
