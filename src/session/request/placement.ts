// Chooses the server for a request: by its transaction, by what pins its client, and by which servers are fit.

import { type Settings, suitsReplica } from '../../backend/settings.js';
import { sluiceError } from '../../protocol/errors.js';
import { type Decision, decide, FRESH_SESSION, PRIMARY, REPLICA, type SessionFacts } from '../../routing/decide.js';
import { Trait } from '../../sql/facts.js';
import type { Backend } from '../backend.js';
import { Hold } from '../state/hold.js';
import { Opening } from '../state/opening.js';
import { bindsTransaction, isStartUp, mayWrite, readsData, staysWithSnapshot } from './nature.js';
import type { Pending, Request } from './request.js';

const AGAIN = Promise.resolve();

/** Sets the request's backend, or returns a promise after which to try again. */
export function place(request: Request): Pending {
  if (request.backend) return undefined;
  const { client, steering } = request;
  const { transaction } = client.holdings;
  const followed = transaction && !steering.needsSource ? transaction : client.holdings.addressedBy(request.facts);
  request.binding = followed?.binding ?? client.bindingFor(steering.source);
  if (!transaction) return placeFreely(request);

  if (request.binding !== transaction.binding) {
    if (transaction.transaction !== 'open') return client.holdings.suspend(transaction);
    const [here, there] = [transaction.binding.source.name, request.binding.source.name];
    throw sluiceError(`the open transaction is on the source "${here}"; commit it before using "${there}"`);
  }
  const placeWith = transaction.connection.role === 'primary' ? placeWithPrimary : placeWithReplica;
  return placeWith(request, transaction);
}

/** On a source that the client has yet to use, its autocommit and access mode are those that it has elsewhere. */
function settingsOf({ settings, client }: Request): Settings | undefined {
  return settings ?? client.current.settings;
}

function sessionFacts(request: Request, hold: Hold | undefined, opening: Opening | undefined): SessionFacts {
  const settings = settingsOf(request);
  if (!settings) return { ...FRESH_SESSION, pinned: !request.client.shares };
  const pinned = settings.readsInsertId || !request.client.shares || (hold?.isFirm ?? false);
  if (!pinned && !opening && settings.autocommit && !settings.readOnly && settings.isolationSuitsReplica)
    return FRESH_SESSION;
  const readOnly = opening?.access ? opening.access === 'read_only' : settings.readOnly;
  const needsPrimary = !suitsReplica(opening?.isolation(settings) ?? settings.text('transaction_isolation'));
  const opensTransaction = !settings.autocommit || (opening?.hasBegun ?? false);
  return { inTransaction: false, pinned: pinned || needsPrimary, opensTransaction, readOnly };
}

function placeFreely(request: Request): Pending {
  const { client, binding, facts } = request;
  const { holdings } = client;
  const { primary } = binding.source;
  const hold = holdings.primaryOf(binding);
  if (hold && primary && hold.backend !== primary) {
    if (hold.yields) return holdings.giveUp(hold);
    holdings.lose(hold);
    return AGAIN;
  }
  const decision = request.forced ?? decide(facts, request.steering, sessionFacts(request, hold, holdings.opening));
  if (decision === PRIMARY.diagnostics && !holdings.opening && rejoinReplica(request)) return undefined;
  if (decision.route === 'primary') return placeOnPrimary(request, decision);
  if (holdings.opening && decision !== REPLICA.read_only_transaction)
    return placeOnPrimary(request, PRIMARY.transaction);
  return (hold && holdings.checkRoutines(hold)) ?? placeOnReplica(request, decision);
}

/** Warnings and row counts are cheapest to read where the last statement left them. */
function rejoinReplica(request: Request): boolean {
  const { client, binding, facts } = request;
  const last = client.leftovers.rowCount.at;
  if (last?.role !== 'replica' || facts.traits & (Trait.USES_TABLES | Trait.USER_VARIABLE)) return false;
  const isOfPrimary = facts.statements[0].effects.some(
    (effect) => effect.type === 'session_value' && (effect.value === 'insert_id' || effect.value === 'connection_id'),
  );
  const backend = isOfPrimary ? undefined : binding.source.replicas.find(({ pool }) => pool.claim(last));
  if (!backend) return false;
  request.decision = REPLICA.diagnostics;
  request.use(new Hold(last, backend, binding));
  return true;
}

function placeWithPrimary(request: Request, hold: Hold): Pending {
  const { client, binding } = request;
  const { primary, replicas } = binding.source;
  if (hold.transaction !== 'open') {
    if (primary && hold.backend !== primary) return client.holdings.suspend(hold);
    const waiting = awaitPrimary(request);
    if (waiting) return waiting;
  }
  if (hold.transaction === 'announced' && replicas.length > 0 && !request.forced) {
    const decision = decide(request.facts, request.steering, sessionFacts(request, hold, Opening.of(hold)));
    if (decision === REPLICA.read_only_transaction) return client.holdings.suspend(hold);
  }
  request.decision = PRIMARY.transaction;
  request.use(hold);
  return undefined;
}

/** The client has a read-only transaction on a replica. */
function placeWithReplica(request: Request, hold: Hold): Pending {
  const { client, facts } = request;
  const begins = facts.statements[0].kind === 'begin';
  // Whether a BEGIN inside a read-only transaction is read-only too depends on the server, so the primary is asked.
  const readOnly = !begins || (request.settings?.readOnly ?? false);
  const pinned = begins && request.settings?.isolationSuitsReplica === false;
  const decision =
    request.forced ?? decide(facts, request.steering, { ...FRESH_SESSION, opensTransaction: true, pinned, readOnly });
  if (hold.transaction === 'announced') return client.holdings.suspend(hold);
  const snapshot =
    Opening.of(hold).isolation(request.settings) === 'REPEATABLE-READ' && !begins ? hold.snapshot : undefined;
  const mayMove = bindsTransaction(facts) && (hold.transaction === 'empty' || awaitsSnapshot(request, hold));
  const leave = (reason: Decision): Pending => {
    if (mayMove) return client.holdings.suspend(hold);
    const waiting = placeOnPrimary(request, reason);
    if (!waiting) request.sideTrip = Opening.of(hold);
    return waiting;
  };
  if (decision.route === 'primary' && (mayMove || request.forced || !staysWithSnapshot(facts))) return leave(decision);

  if (readsData(facts) && snapshot?.verdict !== 'taken') {
    const { connection, backend, binding } = hold;
    const finding = findMark(request);
    if (finding) return finding;
    const isKnown = connection.baseline.serverIdentity === backend.server.identity;
    const obstacle = binding.source.hasWriteLock ? PRIMARY.table_lock : isKnown ? undefined : PRIMARY.stale_replica;
    if (snapshot?.needsExplaining && (obstacle || !isFreshEnough(request, backend)))
      return snapshot.explain(connection);
    const locating = obstacle ? undefined : planWait(request, backend);
    if (locating) return locating;
    // If it may have its snapshot, the primary would give it a second one.
    if ((obstacle || !isFreshEnough(request, backend)) && snapshot?.verdict !== 'unsure') {
      return leave(obstacle ?? PRIMARY.stale_replica);
    }
  }
  request.decision = REPLICA.read_only_transaction;
  request.use(hold);
  return undefined;
}

/** A REPEATABLE READ transaction that has no snapshot yet can still take it on another server. */
function awaitsSnapshot({ facts, settings }: Request, hold: Hold): boolean {
  const { snapshot } = hold;
  if (hold.has('cursor') || facts.statements[0].kind !== 'select') return false;
  if (snapshot && (snapshot.verdict !== 'none' || snapshot.needsExplaining)) return false;
  return Opening.of(hold).isolation(settings) === 'REPEATABLE-READ';
}

function placeOnReplica(request: Request, decision: Decision): Pending {
  const { source } = request.binding;
  const needsMark = readsData(request.facts);
  if (source.replicas.length === 0) return placeOnPrimary(request, PRIMARY.no_replica);
  const finding = needsMark ? findMark(request) : undefined;
  if (finding) return finding;
  if (needsMark && source.hasWriteLock) return placeOnPrimary(request, PRIMARY.table_lock);

  const backend = findReplica(request);
  const locating = backend && needsMark ? planWait(request, backend) : undefined;
  if (locating) return locating;
  if (!backend || (needsMark && !isFreshEnough(request, backend))) {
    return placeOnPrimary(request, findReplica(request, 0) ? PRIMARY.stale_replica : PRIMARY.no_replica);
  }
  source.charge(backend);
  request.decision = decision;
  request.backend = backend;
  return undefined;
}

function findReplica(request: Request, mark = request.mark ?? 0): Backend | undefined {
  const { profile, steering, mayWait, avoided } = request;
  const usesSystemZone = settingsOf(request)?.usesSystemZone ?? false;
  return request.binding.source.findReplica({ profile, tag: steering.tag, usesSystemZone, mark, mayWait, avoided });
}

/** Fixes the last write that the read has to see. */
function findMark(request: Request): Pending {
  if (request.mark !== undefined) return undefined;
  const { binding, steering } = request;
  const { topology, config, written, accountsMark } = binding.source;
  const { freshness } = topology;
  const consistency = steering.consistency ?? config.consistency;
  if (consistency !== 'strong') {
    request.mark = Math.max(
      accountsMark,
      consistency === 'global' ? written : consistency === 'session' ? binding.written : 0,
    );
    return undefined;
  }
  return freshness.latest().then((mark) => {
    request.mark = mark ?? Number.POSITIVE_INFINITY;
    request.mayWait &&= mark !== undefined;
  });
}

function isFreshEnough({ mark = 0, wait }: Request, { server }: Backend): boolean {
  return wait !== undefined || server.applied >= mark;
}

function planWait(request: Request, backend: Backend): Pending {
  const { mark = 0, binding } = request;
  if (isFreshEnough(request, backend) || !request.mayWait) return undefined;
  const { freshness } = binding.source.topology;
  request.wait = freshness.waitFor(backend.server, mark);
  if (request.wait || request.hasLocatedMark) return undefined;
  request.hasLocatedMark = true;
  return freshness.locate(mark);
}

function placeOnPrimary(request: Request, decision: Decision): Pending {
  const { source } = request.binding;
  const isPinned = request.client.holdings.primaryOf(request.binding)?.isFirm || request.client.holdings.inTransaction;
  const standIn = source.primary || isPinned || !isStartUp(request.facts) ? undefined : findReplica(request, 0);
  if (!standIn) {
    const waiting = awaitPrimary(request, decision);
    if (waiting) return waiting;
  }
  request.backend = standIn ?? source.primary;
  request.decision = standIn ? REPLICA.no_primary : decision;
  if (request.backend) return undefined;
  const { name, failoverWait } = source.config;
  const problem = source.topology.problem ?? 'its primary is down';
  throw sluiceError(`the source "${name}" has had no primary for ${failoverWait} ms (failover_wait): ${problem}`);
}

/** Waits out a failover. If the primary is still there and read-only by then, it gives its own answer. */
function awaitPrimary(request: Request, decision?: Decision): Pending {
  const { source } = request.binding;
  const { topology } = source;
  if (source.isWritable) return undefined;
  const writes = request.facts.statements.some((each) => mayWrite(each) && !(each.traits & Trait.CHANGES_LOGINS));
  const inTransaction = request.client.holdings.inTransaction || settingsOf(request)?.autocommit === false;
  // A pause has to come to an end of transactions, so it lets no new one read.
  const opens = source.writesPaused && inTransaction && bindsTransaction(request.facts);
  const needsWritable = writes || opens || decision === PRIMARY.hidden_write;
  const isReady = (): boolean => source.isWritable || (!needsWritable && source.primary !== undefined);
  request.deadline ??= performance.now() + source.config.failoverWait;
  const left = request.deadline - performance.now();
  if (isReady()) return undefined;
  if (left <= 0) {
    if (!source.writesPaused) return undefined;
    throw sluiceError(`writes to the source "${source.name}" have been paused for longer than its failover_wait`);
  }

  const isRead = !request.forced && (decision === PRIMARY.no_replica || decision === PRIMARY.stale_replica);
  const hasReplica = (): boolean => {
    const server = findReplica(request)?.server;
    return server !== undefined && server.applied >= (request.mark ?? 0);
  };
  const mayGo = (): boolean => isReady() || (isRead && !request.client.holdings.transaction && hasReplica());
  return new Promise((resolve) => {
    request.wake = () => resolve(undefined);
    void topology.until(mayGo, left).then((isMet) => {
      if (!isMet) request.deadline = 0;
      resolve(undefined);
    });
  });
}
