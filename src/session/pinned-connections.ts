// The connections that a client keeps between statements, at most one for each server, and the ways in which they go.

import { releaseAllLocksSql, resourceGroupCounter } from '../dialect/session-variables.js';
import type { SqlError } from '../protocol/errors.js';
import { sluiceError } from '../protocol/errors.js';
import type { Backend } from '../source/backend.js';
import type { Facts } from '../sql/facts.js';
import { logsDebug } from '../telemetry/log.js';
import { LASTING_PINS, type Lease, type Pin, WRITE_LOCK } from './lease.js';
import { replayAfter, survivalOf } from './lost-transaction.js';
import { checkRoutines } from './routine-check.js';
import type { Session } from './session.js';
import type { SourceSession } from './source-session.js';
import { hasSnapshot, isBound } from './transaction.js';

export class PinnedConnections {
  readonly leases: Lease[] = [];
  /** A connection is being given up. No statement starts before its state has been saved. */
  saving: Promise<void> | undefined;
  private loggedPins = '';

  constructor(private readonly session: Session) {}

  on(backend: Backend): Lease | undefined {
    for (const lease of this.leases)
      if (lease.backend === backend && lease.connection.role === backend.role) return lease;
    return undefined;
  }

  /** The one that was lent as a source's primary, which that server may no longer be. */
  primaryOf(on: SourceSession): Lease | undefined {
    for (const lease of this.leases)
      if (lease.sourceSession === on && lease.connection.role === 'primary') return lease;
    return undefined;
  }

  /** The one with the lock or SQL-level prepared statement that a statement is about, whichever source that is on. */
  addressedBy({ statements }: Facts): Lease | undefined {
    const { effects } = statements[0];
    if (effects.length === 0 || statements.length > 1) return undefined;
    return this.leases.find((lease) => effects.some((effect) => lease.isAddressedBy(effect)));
  }

  /** After each use: keeps the connection if something ties the client to it, and else returns it to the pool. */
  review(lease: Lease): void {
    const { connection, backend } = lease;
    if (lease.isOver) return;
    const { writeLock, linking } = lease.sourceSession.source;
    writeLock.note(lease, lease.has('table_lock', WRITE_LOCK));
    linking.note(lease, false);
    if (lease.isFree) {
      this.remove(lease);
      // A transaction that nobody accounts for must not reach another client.
      if (connection.session.inTransaction) backend.pool.retire(connection);
      backend.pool.release(connection);
    } else if (
      connection.link.failure ||
      (connection.role === 'replica' && !lease.hasTransaction && lease.hasHardPin)
    ) {
      this.lose(lease);
    } else {
      this.keep(lease);
      if (!lease.isReclaimable) return;
      // State left on a replica by a read-only transaction is saved at once: a replica may go without warning.
      if (connection.role === 'replica') void this.giveUp(lease);
      else backend.pool.reserve(connection, () => this.giveUp(lease));
    }
  }

  keep(lease: Lease): void {
    if (lease.isOver) return;
    if (!lease.isKept) {
      lease.keep(() => this.lose(lease));
      this.leases.push(lease);
    }
    this.logPins();
  }

  /** Takes the transaction, which has written nothing, off its connection: to be started again, or for good. */
  async leaveTransaction(type: 'deferred' | 'ended'): Promise<void> {
    const lease = this.session.transactionLease;
    this.session.advance({ type });
    if (!lease) return;
    await lease.connection.rollBack().catch(() => lease.connection.link.destroy('a rollback failed'));
    this.review(lease);
  }

  /** For a client that is idle: a transaction that has touched nothing needs no connection. */
  releaseEmptyTransaction(): void {
    const { transaction, transactionLease: lease } = this.session;
    const isEmpty = transaction.phase === 'empty' || transaction.phase === 'announced';
    // A connection reports its transaction's state only when that changes.
    if (
      !lease ||
      !isEmpty ||
      this.saving ||
      lease.hasHardPin ||
      lease.sourceSession.settings?.tracking.transactionState
    )
      return;
    void this.beforeNextStatement(this.leaveTransaction('deferred'));
  }

  /** After a failover, the state on the former primary is saved if it can be, and is otherwise lost. */
  async releaseOldPrimary(on: SourceSession): Promise<void> {
    const lease = this.primaryOf(on);
    if (lease?.isReclaimable) await this.giveUp(lease);
    else if (lease) this.lose(lease);
  }

  /** Forgets the transaction and the pins of a connection on which they are gone. */
  forget(lease: Lease, except: readonly Pin[] = []): void {
    if (lease.hasTransaction) this.session.advance({ type: 'ended' });
    lease.unpinAll(except);
  }

  /** Saves what can be saved from a connection with soft pins, and returns it to the pool. Never rejects. */
  giveUp(lease: Lease): Promise<void> {
    lease.use();
    return this.beforeNextStatement(this.saveAndReset(lease));
  }

  /** Holds the client's statements back until `work` is done. It must not reject. */
  beforeNextStatement(work: Promise<void>): Promise<void> {
    const saving = Promise.all([this.saving, work]).then(() => {
      if (this.saving === saving) this.saving = undefined;
    });
    this.saving = saving;
    return saving;
  }

  /** The connection has closed, or its server is no longer the primary. `refusal` is that server's word for the latter. */
  lose(lease: Lease, refusal?: SqlError): void {
    if (lease.isOver) return;
    const { session } = this;
    const { connection, backend } = lease;
    const { history } = session;
    const cause = connection.link.failure?.message ?? 'it is not the primary';
    const lost = `lost the connection to ${backend.server.name} (${cause}), and with it this client's ${lease.reasons.join(', ')}`;
    const error = refusal ?? sluiceError(`${lost}; connect again`);
    const isBoundHere = lease.hasTransaction && isBound(session.transaction);
    const survival = isBoundHere ? survivalOf(session, lease) : undefined;
    const isNoticed = lease.holdsState || (isBoundHere && !survival);
    if (survival === 'move' && hasSnapshot(session.transaction)) history?.owe({ type: 'move', cause: 'replica' });
    if (survival === 'replay') history?.owe(replayAfter(error, lease, history.killsBefore));
    if (!isNoticed && lease.hasTransaction) session.advance({ type: 'deferred' });
    if (lease.has('sequence')) session.noteSequenceValues('lost');
    this.forget(lease);
    this.remove(lease);
    // A former primary may be frozen, and nothing should wait for it to give up the client's last values.
    if (survival === 'replay') connection.link.destroy(cause);
    else connection.link.quit();
    if (isNoticed) session.client.failNextCommand(error);
  }

  /** Rolls back and clears all that the client has on any server, but for one connection. Never rejects. */
  async resetAll(except?: Lease): Promise<void> {
    if (this.session.transaction.phase === 'deferred') this.session.advance({ type: 'ended' });
    if (this.saving) await this.saving;
    await Promise.all(this.leases.filter((lease) => lease !== except).map((lease) => this.reset(lease)));
  }

  /** Pings the connections that cannot be given up. Never rejects. */
  async ping(): Promise<void> {
    if (this.saving) await this.saving;
    const pings = this.leases
      .filter(({ isReclaimable }) => !isReclaimable)
      .map(async (lease) => {
        const { connection } = lease;
        // An answer would carry off the reports that a failed routine still owes.
        if (connection.session.owesReports) return;
        await connection.ping().catch(({ message }) => connection.link.destroy(message));
        if (connection.link.failure) this.lose(lease);
      });
    await Promise.all(pings);
  }

  /** Before a read leaves the primary: pins the client there if a routine has made a temporary table. */
  async checkRoutines(on: SourceSession): Promise<void> {
    const lease = this.primaryOf(on);
    if (!lease) return;
    lease.use();
    await checkRoutines(lease).catch(({ message }) => lease.connection.link.destroy(message));
    this.review(lease);
  }

  private async reset(lease: Lease): Promise<void> {
    const { connection, backend } = lease;
    if (lease.isOver) return;
    lease.use();
    const isLasting = LASTING_PINS.some((pin) => lease.has(pin));
    const counter = lease.has('routine') ? resourceGroupCounter(connection.version) : undefined;
    this.forget(lease);
    this.remove(lease);
    const counters = counter === undefined ? undefined : await connection.counters([counter]).catch(() => undefined);
    const hasOtherGroup = counter !== undefined && counters?.get(counter) !== 0;
    if (isLasting || hasOtherGroup || connection.entry.isRetired || !connection.canBeWiped)
      return backend.pool.close(connection);
    await connection.wipe().catch(() => {});
    backend.pool.release(connection);
  }

  private async saveAndReset(lease: Lease): Promise<void> {
    const { session } = this;
    const { connection } = lease;
    try {
      if (lease.has('routine') && connection.role === 'primary') await checkRoutines(lease);
      if (!lease.isReclaimable || !(await session.userVariables.save(lease))) return this.review(lease);
      await connection.vacate();
      const releaseLocks = lease.has('routine') ? releaseAllLocksSql(connection.version) : undefined;
      if (releaseLocks && (await connection.query(releaseLocks)).text() !== '0') {
        const cause = 'a routine took a named lock, and the lock was lost when its connection had to be given up';
        session.client.failNextCommand(
          sluiceError(`${cause}; call GET_LOCK in a statement of its own, or raise pool.max`),
        );
      }
      if (lease.has('sequence')) session.noteSequenceValues('lost');
      await this.reset(lease);
    } catch (error) {
      connection.link.destroy((error as Error).message);
      this.lose(lease);
    }
  }

  private remove(lease: Lease): void {
    const { isKept } = lease;
    lease.end();
    lease.sourceSession.source.writeLock.note(lease, false);
    lease.sourceSession.source.linking.note(lease, false);
    if (!isKept) return;
    this.leases.splice(this.leases.indexOf(lease), 1);
    this.logPins();
  }

  private logPins(): void {
    const { id, services } = this.session.client;
    if (!logsDebug(services.config)) return;
    const reasons = this.leases.flatMap((lease) => lease.reasons);
    if (reasons.join() === this.loggedPins) return;
    this.loggedPins = reasons.join();
    services.log.debug({ client: id, reasons }, reasons.length > 0 ? 'pinned' : 'unpinned');
  }
}
