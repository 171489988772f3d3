// The connections that a client keeps between statements: at most one for each server.

import { performance } from 'node:perf_hooks';
import { releaseAllLocksSql, temporaryTableCounter } from '../../dialect/session-variables.js';
import { SERVER_STATUS_IN_TRANS, SERVER_STATUS_IN_TRANS_READONLY } from '../../protocol/constants.js';
import { sluiceError } from '../../protocol/errors.js';
import type { Facts } from '../../sql/facts.js';
import { logsDebug } from '../../telemetry/log.js';
import type { Backend } from '../backend.js';
import type { Binding, ClientState } from './client-state.js';
import { type Hold, LASTING_PINS, NO_SAVEPOINTS } from './hold.js';
import { firstIsolation, Opening } from './opening.js';

export class Holdings {
  readonly holds: Hold[] = [];
  /** The hold with the client's transaction. */
  transaction: Hold | undefined;
  /** A transaction that has done nothing yet and is on no connection. The next statement starts it again. */
  opening: Opening | undefined;
  /** A connection is being given up. No statement starts before its state has been saved. */
  leaving: Promise<void> | undefined;
  private loggedPins = '';

  constructor(private readonly state: ClientState) {}

  get inTransaction(): boolean {
    return this.transaction ? this.transaction.transaction !== 'announced' : (this.opening?.hasBegun ?? false);
  }

  get transactionStatus(): number {
    const flags = SERVER_STATUS_IN_TRANS | SERVER_STATUS_IN_TRANS_READONLY;
    if (!this.opening?.hasBegun) return (this.transaction?.connection.status ?? 0) & flags;
    return this.opening.access === 'read_only' ? flags : SERVER_STATUS_IN_TRANS;
  }

  on(backend: Backend): Hold | undefined {
    for (const hold of this.holds) if (hold.backend === backend && hold.connection.role === backend.role) return hold;
    return undefined;
  }

  /** The one that was lent as a source's primary, which that server may no longer be. */
  primaryOf(binding: Binding): Hold | undefined {
    for (const hold of this.holds) if (hold.binding === binding && hold.connection.role === 'primary') return hold;
    return undefined;
  }

  /** The one with the lock or SQL-level prepared statement that a statement is about, whichever source that is on. */
  addressedBy({ statements }: Facts): Hold | undefined {
    const { effects } = statements[0];
    if (effects.length === 0 || statements.length > 1) return undefined;
    return this.holds.find((hold) => effects.some((effect) => hold.isAddressedBy(effect)));
  }

  /** After each use: keeps the connection if something ties the client to it, and else returns it to the pool. */
  review(hold: Hold): void {
    const { connection, backend } = hold;
    if (hold.isOver) return;
    hold.hasWriteLock &&= hold.has('table_lock');
    hold.binding.source.noteWriteLock(hold, hold.hasWriteLock);
    if (hold.isFree) {
      this.remove(hold);
      // A transaction that nobody accounts for must not reach another client.
      if (connection.inTransaction) connection.retired = true;
      backend.pool.release(connection);
    } else if (
      connection.link.failure ||
      (connection.role === 'replica' && hold.transaction === 'none' && hold.isFirm)
    ) {
      this.lose(hold);
    } else {
      this.keep(hold);
      if (!hold.yields) return;
      // State left on a replica by a read-only transaction is saved at once: a replica may go without warning.
      if (connection.role === 'replica') void this.giveUp(hold);
      else backend.pool.reserve(connection, () => this.giveUp(hold));
    }
  }

  keep(hold: Hold): void {
    if (hold.isOver) return;
    if (hold.transaction !== 'none' && this.transaction !== hold) hold.transactionSince = performance.now();
    hold.isolation = hold.connection.inTransaction ? (hold.isolation ?? firstIsolation(hold)) : undefined;
    hold.isReadOnly = (hold.connection.status & SERVER_STATUS_IN_TRANS_READONLY) !== 0;
    if (hold.transaction !== 'none') this.transaction = hold;
    else if (this.transaction === hold) this.transaction = undefined;
    if (!hold.isKept) {
      hold.isKept = true;
      hold.connection.isExpendable = false;
      this.holds.push(hold);
      hold.connection.onLost = () => this.lose(hold);
    }
    this.logPins();
  }

  /** Takes a transaction that has done nothing yet off its connection. */
  async suspend(hold: Hold): Promise<void> {
    this.opening = Opening.of(hold);
    await this.endTransaction(hold);
  }

  /** For a transaction that has written nothing. */
  async endTransaction(hold: Hold): Promise<void> {
    hold.transaction = 'none';
    hold.snapshot = undefined;
    hold.savepoints = NO_SAVEPOINTS;
    this.keep(hold);
    const { connection } = hold;
    await connection.rollBack().catch(() => connection.link.destroy('a rollback failed'));
    this.review(hold);
  }

  /** Saves what can be saved from a connection with yielding pins, and returns it. Never rejects. */
  giveUp(hold: Hold): Promise<void> {
    hold.backend.pool.unreserve(hold.connection);
    const leaving = Promise.all([this.leaving, this.evacuate(hold)]).then(() => {
      if (this.leaving === leaving) this.leaving = undefined;
    });
    this.leaving = leaving;
    return leaving;
  }

  /** The connection has closed, or its server is no longer the primary. */
  lose(hold: Hold): void {
    if (hold.isOver) return;
    const { connection, backend, transaction } = hold;
    const reasons = hold.reasons.join(', ');
    const isNoticed = hold.holdsState || transaction === 'open';
    if (!isNoticed && transaction !== 'none') this.opening = Opening.of(hold);
    if (hold.has('sequence')) this.state.sequenceValuesLost = true;
    hold.empty();
    this.remove(hold);
    const cause = connection.link.failure?.message ?? 'it is not the primary';
    connection.link.quit();
    if (!isNoticed) return;
    const message = `lost the connection to ${backend.server.name} (${cause}), and with it this client's ${reasons}`;
    this.state.session.condemn(sluiceError(`${message}; connect again`));
  }

  /** Rolls back and clears all that the client has on any server, but for one connection. Never rejects. */
  async dismissAll(except?: Hold): Promise<void> {
    this.opening = undefined;
    if (this.leaving) await this.leaving;
    await Promise.all(this.holds.filter((hold) => hold !== except).map((hold) => this.dismiss(hold)));
  }

  async dismiss(hold: Hold): Promise<void> {
    const { connection, backend } = hold;
    if (hold.isOver) return;
    backend.pool.unreserve(connection);
    const ranUnseenSql = hold.has('routine');
    connection.retired ||= LASTING_PINS.some((pin) => hold.has(pin));
    hold.empty();
    this.remove(hold);
    if (ranUnseenSql && (await connection.hasChangedResourceGroup().catch(() => true))) connection.retired = true;
    if (connection.retired || !connection.canBeWiped) {
      await backend.pool.close(connection);
    } else {
      await connection.wipe().catch(() => {});
      backend.pool.release(connection);
    }
  }

  /** Before a read leaves the primary: pins the client there if a routine has made a table. Returns a promise if it asks. */
  checkRoutines(hold: Hold): Promise<void> | undefined {
    if (!hold.mayHaveTemporaryTable) return undefined;
    hold.backend.pool.unreserve(hold.connection);
    return this.findTemporaryTables(hold)
      .catch(({ message }) => hold.connection.link.destroy(message))
      .then(() => this.review(hold));
  }

  private async findTemporaryTables(hold: Hold): Promise<void> {
    const { connection, mayHaveTemporaryTable } = hold;
    const sql = `SHOW SESSION STATUS LIKE '${temporaryTableCounter(connection.version).name}'`;
    hold.mayHaveTemporaryTable = false;
    if (!mayHaveTemporaryTable) return;
    if (Number((await connection.query(sql)).text(1)) > connection.tablesCreated) hold.pin('unknown_state');
  }

  private async evacuate(hold: Hold): Promise<void> {
    const { state } = this;
    const { connection } = hold;
    try {
      await this.findTemporaryTables(hold);
      if (hold.isFirm || !(await state.userVariables.save(hold))) return this.review(hold);
      await connection.vacate();
      const releaseLocks = hold.has('routine') ? releaseAllLocksSql(connection.version) : undefined;
      if (releaseLocks && (await connection.query(releaseLocks)).text() !== '0') {
        const cause = 'a routine took a named lock, and the lock was lost when its connection had to be given up';
        state.session.condemn(sluiceError(`${cause}; call GET_LOCK in a statement of its own, or raise pool.max`));
      }
      if (hold.has('sequence')) state.sequenceValuesLost = true;
      await this.dismiss(hold);
    } catch (error) {
      connection.link.destroy((error as Error).message);
      this.lose(hold);
    }
  }

  private remove(hold: Hold): void {
    hold.isOver = true;
    hold.binding.source.noteWriteLock(hold, false);
    if (!hold.isKept) return;
    this.holds.splice(this.holds.indexOf(hold), 1);
    if (this.transaction === hold) this.transaction = undefined;
    hold.isKept = false;
    hold.connection.onLost = undefined;
    this.logPins();
  }

  private logPins(): void {
    const { session } = this.state;
    const { config, log } = session.services;
    if (!logsDebug(config)) return;
    const reasons = this.holds.flatMap((hold) => hold.reasons);
    if (reasons.join() === this.loggedPins) return;
    this.loggedPins = reasons.join();
    log.debug({ client: session.id, reasons }, reasons.length > 0 ? 'pinned' : 'unpinned');
  }
}
