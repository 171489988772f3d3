// Chooses the server for a statement: by its transaction, by what pins its client, and by which servers are fit.
// This is a pure function. `execution/acquire.ts` carries out its plans.

import { suitsReplica } from '../pool/settings.js';
import { bindsTransaction, isStartUp, mayWrite, readsData, staysWithSnapshot } from '../sql/classify.js';
import { Trait } from '../sql/facts.js';
import { type Decision, decide, FRESH_SESSION, PRIMARY, REPLICA, type SessionFacts } from './decide.js';
import type { CatchUp, LeaseFacts, Plan, Run, Situation, TransactionFacts } from './plan.js';
import { type Replica, selectReplica } from './select-replica.js';

const DEFER = { type: 'defer_transaction' } as const;
const FIND_WRITE_NUMBER = { type: 'find_write_number' } as const;

function run<S>(backend: S, decision: Decision, on: Run<S>['on'], catchUp: CatchUp = 'none'): Run<S> {
  return { type: 'run', backend, decision, on, catchUp };
}

export function selectServer<S extends Replica>(situation: Situation<S>): Plan<S> {
  const { transaction, source } = situation;
  if (!transaction?.lease) return outsideTransaction(situation);
  const { lease, otherSource } = transaction;
  if (otherSource !== undefined) {
    if (canRestart(transaction)) return DEFER;
    return {
      type: 'refuse',
      message: `the open transaction is on the source "${otherSource}"; commit it before using "${source.name}"`,
    };
  }
  const select = lease.connection.role === 'primary' ? inPrimaryTransaction : inReplicaTransaction;
  return select(situation, transaction, lease);
}

const canRestart = ({ phase }: TransactionFacts<unknown>): boolean => phase === 'announced' || phase === 'empty';

/** For a client whose transaction, if it has one, has yet to choose its server. */
function sessionFacts<S extends Replica>({ settings, shares, transaction, primaryLease }: Situation<S>): SessionFacts {
  if (!settings) return { ...FRESH_SESSION, pinned: !shares };
  const pinned = settings.readsInsertId || !shares || (primaryLease?.hasHardPin ?? false);
  if (!pinned && !transaction && settings.autocommit && !settings.readOnly && settings.isolationSuitsReplica)
    return FRESH_SESSION;
  return {
    inTransaction: false,
    pinned: pinned || !suitsReplica(transaction?.isolation ?? settings.text('transaction_isolation')),
    opensTransaction: !settings.autocommit || (transaction?.hasBegun ?? false),
    readOnly: transaction?.access ? transaction.access === 'READ ONLY' : settings.readOnly,
  };
}

/** The client has no transaction, or a deferred one. */
function outsideTransaction<S extends Replica>(situation: Situation<S>): Plan<S> {
  const { facts, hints, source, transaction, primaryLease, lastReplica, forced } = situation;
  if (primaryLease && source.primary && primaryLease.backend !== source.primary) return { type: 'release_old_primary' };
  const decision = forced ?? decide(facts, hints, sessionFacts(situation));
  if (decision === PRIMARY.diagnostics && !transaction && lastReplica && readsOnlyLastStatement(situation)) {
    return run(lastReplica, REPLICA.diagnostics, 'last');
  }
  if (decision.route === 'primary') return onPrimary(situation, decision);
  if (transaction && decision !== REPLICA.read_only_transaction) return onPrimary(situation, PRIMARY.transaction);
  return primaryLease?.has('routine', 'unchecked') ? { type: 'check_routines' } : onReplica(situation, decision);
}

/** Warnings and row counts are cheapest to read where the last statement left them. */
function readsOnlyLastStatement<S extends Replica>({ facts }: Situation<S>): boolean {
  if (facts.traits & (Trait.USES_TABLES | Trait.USER_VARIABLE)) return false;
  return !facts.statements[0].effects.some(
    (effect) => effect.type === 'session_value' && (effect.value === 'insert_id' || effect.value === 'connection_id'),
  );
}

function inPrimaryTransaction<S extends Replica>(
  situation: Situation<S>,
  transaction: TransactionFacts<S>,
  { backend }: LeaseFacts<S>,
): Plan<S> {
  const { facts, hints, source, forced } = situation;
  if (canRestart(transaction)) {
    if (source.primary && backend !== source.primary) return DEFER;
    const held = heldBack(situation, PRIMARY.transaction);
    if (held) return held;
  }
  const mayChoose = transaction.phase === 'announced' && source.replicas.length > 0 && !forced;
  if (mayChoose && decide(facts, hints, sessionFacts(situation)) === REPLICA.read_only_transaction) return DEFER;
  return run(backend, PRIMARY.transaction, 'transaction');
}

/** The client has a read-only transaction on a replica. */
function inReplicaTransaction<S extends Replica>(
  situation: Situation<S>,
  transaction: TransactionFacts<S>,
  lease: LeaseFacts<S>,
): Plan<S> {
  const { facts, hints, source, settings, forced, writeNumber, mayWait } = situation;
  if (transaction.phase === 'announced') return DEFER;
  const { kind } = facts.statements[0];
  // Whether a BEGIN inside a read-only transaction is read-only too depends on the server, so the primary is asked.
  const readOnly = kind !== 'begin' || (settings?.readOnly ?? false);
  const pinned = kind === 'begin' && settings?.isolationSuitsReplica === false;
  const decision = forced ?? decide(facts, hints, { inTransaction: false, opensTransaction: true, pinned, readOnly });

  // Under REPEATABLE READ, a transaction that has no snapshot yet can still take it on another server.
  const isRepeatable = transaction.isolation === 'REPEATABLE-READ';
  const snapshot = isRepeatable && kind !== 'begin' ? transaction.snapshot : undefined;
  const isUnexplained = (snapshot?.unexplained.length ?? 0) > 0;
  const awaitsSnapshot =
    isRepeatable &&
    kind === 'select' &&
    !lease.has('cursor') &&
    !isUnexplained &&
    (snapshot?.verdict ?? 'none') === 'none';
  const mayMove = bindsTransaction(facts) && (transaction.phase === 'empty' || awaitsSnapshot);
  if (decision.route === 'primary' && (mayMove || forced || !staysWithSnapshot(facts))) {
    return mayMove ? DEFER : onPrimary(situation, decision, 'copy');
  }

  const { backend } = lease;
  if (!readsData(facts)) return run(backend, REPLICA.read_only_transaction, 'transaction');
  if (writeNumber === undefined) return FIND_WRITE_NUMBER;
  const unfit = unfitFor(situation);
  if (unfit && mayMove) return DEFER;
  // A view reads tables, and so stays with their snapshot, as a function does.
  if (unfit === PRIMARY.table_engine || (unfit && !isRepeatable)) return onPrimary(situation, unfit, 'copy');
  if (snapshot?.verdict === 'taken') return run(backend, REPLICA.read_only_transaction, 'transaction');
  const isBlocked = source.hasWriteLock || transaction.isOnReplacedServer;
  if (!isBlocked && backend.server.applied >= writeNumber)
    return run(backend, REPLICA.read_only_transaction, 'transaction');
  if (isUnexplained) return { type: 'explain_snapshot' };
  const mayCatchUp = !isBlocked && mayWait;
  // If it may have its snapshot, the primary would give it a second one.
  if (snapshot?.verdict === 'unsure')
    return run(backend, REPLICA.read_only_transaction, 'transaction', mayCatchUp ? 'patient' : 'none');
  if (mayCatchUp && source.isWorthWaiting(backend))
    return run(backend, REPLICA.read_only_transaction, 'transaction', 'brief');
  return mayMove
    ? DEFER
    : onPrimary(situation, source.hasWriteLock ? PRIMARY.table_lock : PRIMARY.stale_replica, 'copy');
}

/** A hint, a setting or a rule may overrule this. */
function unfitFor<S extends Replica>({ primaryOnly, hints }: Situation<S>): Decision | undefined {
  return primaryOnly && !(hints.route === 'replica' && hints.by) ? PRIMARY[primaryOnly] : undefined;
}

function onReplica<S extends Replica>(situation: Situation<S>, decision: Decision): Plan<S> {
  const { facts, source, writeNumber } = situation;
  if (source.replicas.length === 0) return onPrimary(situation, PRIMARY.no_replica);
  const mustBeFresh = readsData(facts);
  if (mustBeFresh && writeNumber === undefined) return FIND_WRITE_NUMBER;
  if (mustBeFresh && source.hasWriteLock) return onPrimary(situation, PRIMARY.table_lock);
  const unfit = unfitFor(situation);
  if (unfit) return onPrimary(situation, unfit);
  const replica = selectReplica(source, situation, writeNumber ?? 0);
  if (replica) return run(replica, decision, 'any', replica.server.applied < (writeNumber ?? 0) ? 'brief' : 'none');
  return onPrimary(situation, selectReplica(source, situation, 0) ? PRIMARY.stale_replica : PRIMARY.no_replica);
}

function onPrimary<S extends Replica>(situation: Situation<S>, decision: Decision, on: Run<S>['on'] = 'any'): Plan<S> {
  const { facts, source, transaction, primaryLease } = situation;
  const { primary, name, config } = source;
  // While there is no primary, a replica answers what drivers send as they connect.
  const mayStandIn = !primary && !primaryLease?.hasHardPin && !transaction?.hasBegun && isStartUp(facts);
  const standIn = mayStandIn ? selectReplica(source, situation, 0) : undefined;
  if (standIn) return run(standIn, REPLICA.no_primary, on);
  const held = heldBack(situation, decision);
  if (held) return held;
  if (primary) return run(primary, decision, on);
  return {
    type: 'refuse',
    message: `the source "${name}" has had no primary for ${config.failoverWait} ms (failover_wait): ${source.problem}`,
  };
}

/** Waits out a failover or a pause. If the primary is still there and read-only by then, it gives its own answer. */
function heldBack<S extends Replica>(
  { facts, source, settings, transaction, isOverdue }: Situation<S>,
  decision: Decision,
): Plan<S> | undefined {
  if (source.isWritable) return undefined;
  const writes = facts.statements.some((each) => mayWrite(each) && !(each.traits & Trait.CHANGES_LOGINS));
  // A pause has to come to an end of transactions, so it lets no new one read.
  const opens =
    source.writesPaused && (transaction?.hasBegun || settings?.autocommit === false) && bindsTransaction(facts);
  if (source.primary && !writes && !opens && decision !== PRIMARY.hidden_write) return undefined;
  if (!isOverdue) return { type: 'await_primary' };
  if (!source.writesPaused) return undefined;
  return {
    type: 'refuse',
    message: `writes to the source "${source.name}" have been paused for longer than its failover_wait`,
  };
}
