// A connection in one client's hands, and the reasons for which it has to stay there.

import type { ServerConnection } from '../../backend/connection.js';
import type { Effect } from '../../sql/facts.js';
import type { Backend } from '../backend.js';
import type { Binding } from './client-state.js';
import type { SnapshotProof } from './snapshot-proof.js';

/**
 * `firm`: reads may depend on the state, so all statements stay on this connection.
 * `yielding`: reads go on to replicas, and the connection is given up when others wait for one.
 * `aside`: it keeps the connection, and matters to no other statement.
 */
type Strength = 'firm' | 'yielding' | 'aside';

const PINS = {
  temporary_table: 'firm',
  table_lock: 'firm',
  flush_lock: 'firm',
  backup_lock: 'firm',
  named_lock: 'firm',
  handler: 'firm',
  sql_prepare: 'firm',
  role: 'firm',
  password: 'firm',
  unshared: 'firm',
  xa: 'firm',
  variable: 'firm',
  unsaved_user_variable: 'firm',
  status_counters: 'firm',
  unknown_state: 'firm',
  user_variable: 'yielding',
  routine: 'yielding',
  sequence: 'yielding',
  global_variable: 'yielding',
  cursor: 'aside',
} as const satisfies Record<string, Strength>;

export type Pin = keyof typeof PINS;
export type PinReason = Pin | 'transaction';
export const PIN_REASONS = ['transaction', ...Object.keys(PINS)] as PinReason[];

/** No reset ends these, and no wipe makes such a connection fit for another client. */
export const LASTING_PINS: readonly Pin[] = ['role', 'password', 'unshared'];

/** Stands for objects whose names are not known, and which therefore cannot be seen to go. */
export const UNNAMED = '';
/** Beyond this many names, a pin stops counting them. */
const MOST_NAMES = 4096;

/**
 * `announced`: SET TRANSACTION has described the next one. `empty`: it has begun and touched nothing. Both can be
 * started again on another connection. `open`: it is bound to this one, or its state is in doubt.
 */
export type TransactionPhase = 'none' | 'announced' | 'empty' | 'open';

export const NO_SAVEPOINTS: readonly string[] = [];

export class Hold {
  transaction: TransactionPhase = 'none';
  /** When the transaction began, by `performance.now()`. */
  transactionSince = 0;
  /** The level that the transaction began with. One that is chained to it takes it over. */
  isolation: string | undefined;
  /** The transaction's access mode, as of its last statement. */
  isReadOnly = false;
  /** The transaction has savepoints or locks on tables, though the server's status flags show none. */
  isUnflagged = false;
  /** The open transaction has written. */
  wrote = false;
  /** A routine has run since the server was last asked whether one made a table. */
  mayHaveTemporaryTable = false;
  /** Its table locks include a write lock. */
  hasWriteLock = false;
  /** For a transaction on a replica: what is known of its snapshot, and the statements about its savepoints. */
  snapshot: SnapshotProof | undefined;
  savepoints = NO_SAVEPOINTS;
  /** It is among the client's holdings, and not only lent for one command. */
  isKept = false;
  /** The connection has gone back to the pool, or closed. */
  isOver = false;
  private pins: Map<Pin, Set<string>> | undefined;

  constructor(
    readonly connection: ServerConnection,
    readonly backend: Backend,
    readonly binding: Binding,
  ) {}

  get isFree(): boolean {
    return this.transaction === 'none' && !this.pins;
  }

  get isFirm(): boolean {
    return this.pins !== undefined && [...this.pins.keys()].some((pin) => PINS[pin] === 'firm');
  }

  get yields(): boolean {
    const { pins } = this;
    return this.transaction === 'none' && !!pins && [...pins.keys()].every((pin) => PINS[pin] === 'yielding');
  }

  /** The client would notice if the connection were gone. */
  get holdsState(): boolean {
    const noticed = (pin: Pin): boolean => pin !== 'global_variable' && pin !== 'sequence';
    return this.pins !== undefined && [...this.pins.keys()].some(noticed);
  }

  get reasons(): PinReason[] {
    return [...(this.transaction === 'none' ? [] : ['transaction' as const]), ...(this.pins?.keys() ?? [])];
  }

  /** Forgets all reasons, for a connection whose state is gone. */
  empty(): void {
    this.transaction = 'none';
    this.wrote = false;
    this.mayHaveTemporaryTable = false;
    this.pins = undefined;
  }

  has(pin: Pin): boolean {
    return this.pins?.has(pin) ?? false;
  }

  isAddressedBy(effect: Effect): boolean {
    switch (effect.type) {
      case 'unlock':
        return effect.scope === 'backup' ? this.has('backup_lock') : this.has('table_lock') || this.has('flush_lock');
      case 'release_lock':
      case 'release_all_locks':
        return this.has('named_lock');
      case 'execute':
      case 'deallocate':
        return this.namesOf('sql_prepare').includes(effect.name);
      default:
        return false;
    }
  }

  namesOf(pin: Pin): string[] {
    return [...(this.pins?.get(pin) ?? [])];
  }

  pin(pin: Pin, name = UNNAMED): void {
    this.pins ??= new Map();
    const names = this.pins.get(pin) ?? new Set();
    this.pins.set(pin, names.add(names.size < MOST_NAMES || names.has(name) ? name : UNNAMED));
  }

  /** Without a name, ends the pin for all names. Returns whether there was one. */
  unpin(pin: Pin, name?: string): boolean {
    const names = this.pins?.get(pin);
    if (!names || (name !== undefined && !names.delete(name))) return false;
    if (name === undefined || names.size === 0) this.pins?.delete(pin);
    if (this.pins?.size === 0) this.pins = undefined;
    return true;
  }
}
