// What a worker needs of the other workers, so that several behave as one. A lone process has no peers.

import type { LoginTurns } from '../pool/password-turns.js';
import type { Quota } from '../pool/share.js';
import type { Capabilities } from '../protocol/handshake.js';
import type { Checks } from '../topology/update.js';
import type { Identity } from './identity.js';
import type { ServerChange } from './server-changes.js';

export type KillScope = 'query' | 'connection';

/** A KILL of a client, who may be another worker's. The identity and capabilities are the killer's. */
export interface KillOrder {
  readonly id: number;
  readonly scope: KillScope;
  readonly identity: Identity;
  readonly capabilities: Capabilities;
}

/** A client that may hold named locks. */
export interface LockHolder {
  readonly threadId: number;
  readonly clientId: number;
  /** In lower case. Undefined if they are not all known. */
  readonly names: readonly string[] | undefined;
}

export interface Peers {
  /** This worker's place among `count`. */
  readonly index: number;
  readonly count: number;
  readonly loginTurns: LoginTurns;
  checksOf(source: string): Checks;
  quotaOf(source: string, server: string): Quota;
  /** Done before the write's OK is sent. An undefined GTID stands for a write at an unknown position. */
  announceWrite(source: string, gtid: string | undefined): void;
  /** Records every write that other workers have announced. */
  hearWrites(): void;
  /** Tells the others how many clients this worker has. */
  announceClients(count: number): void;
  clientsElsewhere(): number;
  clientsElsewhereOf(user: string): Promise<number>;
  /** Has the worker that serves the client carry out the order. */
  kill(order: KillOrder): Promise<void>;
  /** Resolves when all the others have heard of the change. */
  announceChange(source: string, change: ServerChange): Promise<void>;
  announceWriteLock(source: string, isHeld: boolean): void;
  /** As of the last `hearWrites`. */
  hasWriteLockElsewhere(source: string): boolean;
  namedLockHoldersElsewhere(source: string): Promise<LockHolder[]>;
}
