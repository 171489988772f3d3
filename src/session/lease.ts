// A server connection in one client's hands, and its pins: the reasons for which it has to stay there.

import { Footprint } from '../consistency/footprint.js';
import type { ServerConnection } from '../pool/connection.js';
import type { Borrower } from '../pool/pool-entry.js';
import type { Backend } from '../source/backend.js';
import type { Effect } from '../sql/facts.js';
import type { SourceSession } from './source-session.js';

/**
 * `hard`: reads may depend on the state, so all statements stay on this connection.
 * `soft`: reads go on to replicas, and the connection is given up when others wait for one.
 * `cursor`: it keeps the connection, and matters to no other statement.
 */
const PINS = {
  temporary_table: 'hard',
  table_lock: 'hard',
  flush_lock: 'hard',
  backup_lock: 'hard',
  named_lock: 'hard',
  handler: 'hard',
  sql_prepare: 'hard',
  role: 'hard',
  password: 'hard',
  unshared: 'hard',
  xa: 'hard',
  variable: 'hard',
  unsaved_user_variable: 'hard',
  status_counters: 'hard',
  unknown_state: 'hard',
  user_variable: 'soft',
  routine: 'soft',
  sequence: 'soft',
  global_variable: 'soft',
  cursor: 'cursor',
} as const;

export type Pin = keyof typeof PINS;
export type PinReason = Pin | 'transaction';
export const PIN_REASONS = ['transaction', ...Object.keys(PINS)] as PinReason[];

/** No reset ends these, and no wipe makes such a connection fit for another client. */
export const LASTING_PINS: readonly Pin[] = ['role', 'password', 'unshared'];

// A pin lists the objects that cause it by name, and ends with the last of them.
/** Stands for objects whose names are not known, and which therefore cannot be seen to go. */
export const UNNAMED = '';
/** Under `table_lock`: one of the locks is, or may be, a write lock. */
export const WRITE_LOCK = 'write';
/** Under `routine`: one has run since the server was last asked whether it made a temporary table. */
export const UNCHECKED = 'unchecked';
/** Under `routine`: the server has flagged a change that the statement's text did not account for. */
export const FLAGGED = 'flagged';
/** Under `routine`: it has left a prepared statement or a user variable that cannot be saved. Reads do not depend on those. */
export const UNSAVED = 'unsaved';
/** Beyond this many names, a pin stops counting them. */
const MAX_NAMES = 4096;

export class Lease implements Borrower {
  hasTransaction = false;
  isExpendable = true;
  /** The connection has gone back to the pool, or closed. */
  isOver = false;
  private pins: Map<Pin, Set<string>> | undefined;
  private uncommitted: Footprint | undefined;
  private onClosed: (() => void) | undefined;

  constructor(
    readonly connection: ServerConnection,
    readonly backend: Backend,
    readonly sourceSession: SourceSession,
  ) {}

  /** The client keeps it between commands. */
  get isKept(): boolean {
    return this.onClosed !== undefined;
  }

  get isFree(): boolean {
    return !this.hasTransaction && !this.pins;
  }

  get hasHardPin(): boolean {
    return this.somePin((pin) => PINS[pin] === 'hard');
  }

  /** It has state that a read on another connection would miss. */
  get affectsReads(): boolean {
    return this.somePin((pin) => PINS[pin] === 'hard' && pin !== 'named_lock' && pin !== 'sql_prepare');
  }

  get hasPins(): boolean {
    return this.pins !== undefined;
  }

  /** Only soft pins keep it. */
  get isReclaimable(): boolean {
    if (this.hasTransaction || this.pins === undefined || this.has('routine', UNSAVED)) return false;
    return !this.somePin((pin) => PINS[pin] !== 'soft');
  }

  /** The client would notice if what is pinned were gone. */
  get holdsState(): boolean {
    return this.somePin((pin) => pin !== 'global_variable' && pin !== 'sequence');
  }

  /** Another server now answers at the address that the connection was made to. */
  get isOnReplacedServer(): boolean {
    return this.connection.session.baseline.serverIdentity !== this.backend.server.identity;
  }

  /** The client's SQL sees the server's connection id, as its routines do, and not Sluice's. */
  get showsThreadId(): boolean {
    return this.has('unshared') || this.has('variable', 'pseudo_thread_id');
  }

  get reasons(): PinReason[] {
    return [...(this.hasTransaction ? ['transaction' as const] : []), ...(this.pins?.keys() ?? [])];
  }

  /** The tables that statements have named here since the last commit or rollback. */
  get footprint(): Footprint {
    this.uncommitted ??= new Footprint();
    return this.uncommitted;
  }

  clearFootprint(): void {
    this.uncommitted = undefined;
  }

  /** Keeps the pool from reclaiming the connection. */
  use(): void {
    this.backend.pool.assign(this.connection, this);
  }

  keep(onClosed: () => void): void {
    this.onClosed = onClosed;
    this.isExpendable = false;
  }

  end(): void {
    this.onClosed = undefined;
    this.isOver = true;
  }

  connectionClosed(): void {
    this.onClosed?.();
  }

  /** What it runs now could not be run again elsewhere. */
  noteUnrepeatable(): void {
    this.isExpendable = false;
  }

  noteTransaction(isHere: boolean): void {
    this.hasTransaction = isHere;
  }

  has(pin: Pin, name?: string): boolean {
    const names = this.pins?.get(pin);
    return names !== undefined && (name === undefined || names.has(name));
  }

  /** Whether a statement with this effect is about a lock or a prepared statement that is here. */
  isAddressedBy(effect: Effect): boolean {
    switch (effect.type) {
      case 'unlock':
        return effect.scope === 'backup' ? this.has('backup_lock') : this.has('table_lock') || this.has('flush_lock');
      case 'release_lock':
      case 'release_all_locks':
        return this.has('named_lock');
      case 'execute':
      case 'deallocate':
        return this.has('sql_prepare', effect.name);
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
    this.pins.set(pin, names.add(names.size < MAX_NAMES || names.has(name) ? name : UNNAMED));
  }

  /** Without a name, ends the pin for all names. Returns whether there was one. */
  unpin(pin: Pin, name?: string): boolean {
    const names = this.pins?.get(pin);
    if (!names || (name !== undefined && !names.delete(name))) return false;
    if (name === undefined || names.size === 0) this.pins?.delete(pin);
    if (this.pins?.size === 0) this.pins = undefined;
    return true;
  }

  unpinAll(except: readonly Pin[]): void {
    for (const pin of this.pins?.keys() ?? []) if (!except.includes(pin)) this.unpin(pin);
  }

  private somePin(test: (pin: Pin) => boolean): boolean {
    if (this.pins) for (const pin of this.pins.keys()) if (test(pin)) return true;
    return false;
  }
}
