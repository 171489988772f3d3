// A client's transaction, as a state machine. It belongs to the client and holds values only, so one that has done
// nothing yet can leave its server connection and be started again on another.

import {
  SERVER_STATUS_AUTOCOMMIT,
  SERVER_STATUS_IN_TRANS,
  SERVER_STATUS_IN_TRANS_READONLY,
} from '../protocol/constants.js';
import { type Characteristics, NO_CHARACTERISTICS } from '../protocol/session-track.js';
import { bindsTransaction, controlsTransaction, isDefinition, isPlain, isProgram, readsData } from '../sql/classify.js';
import { type Facts, type Statement, Trait } from '../sql/facts.js';
import { type PastRead, type Snapshot, type SnapshotVerdict, withRead, withVerdict } from './snapshot.js';

export interface Mode {
  /** As in `REPEATABLE-READ`. */
  readonly isolation: string;
  readonly isReadOnly: boolean;
}

/** What it takes to start a transaction again. */
export interface Restart {
  readonly characteristics: Characteristics;
  readonly savepoints: readonly string[];
}

/** `empty`: it has touched nothing. `open`: it has. The snapshot is followed on replicas only. */
export interface Running extends Restart {
  readonly phase: 'empty' | 'open';
  readonly mode: Mode;
  readonly wrote: boolean;
  /** It has neither written nor locked rows, and all its savepoints are known. */
  readonly isPlain: boolean;
  /** It is on a replica, though its client is free to write. */
  readonly isSplit: boolean;
  readonly snapshot: Snapshot | undefined;
}

export type Transaction =
  | { readonly phase: 'none' }
  /** It is on no connection. The client's next statement starts it again. */
  | ({ readonly phase: 'deferred' } & Restart)
  /** SET TRANSACTION has described the next one, or it is split and has only savepoints, which the flags do not show. */
  | ({ readonly phase: 'announced' } & Restart)
  | Running
  /** The server's status flags show no transaction, but it has savepoints or locks, or may have after an error. */
  | { readonly phase: 'unflagged' | 'uncertain'; readonly wrote: boolean };

/** What the server says of its session, and what the client's session variables would give a new transaction. */
export interface Observed {
  readonly status: number;
  readonly characteristics: Characteristics;
  /** The transaction has read a transactional table. */
  readonly hasRead: boolean;
  /** Whatever its statements seemed to do, it has opened a table for writing, or read a view that may take locks. */
  readonly hasLocked: boolean;
  readonly isOnReplica: boolean;
  readonly isSplit: boolean;
  readonly defaults: Mode;
}

export interface Response extends Observed {
  readonly type: 'response';
  readonly facts: Facts;
  /** The statements that ended without an error. Undefined for a command that runs no SQL. */
  readonly ran: readonly Statement[] | undefined;
  /** The statement that the response ended with. */
  readonly last: Statement;
  readonly hasFailed: boolean;
  /** The mode from before the command, unless one of its statements has put an end to it. */
  readonly inherited: Mode | undefined;
  /** There are writes that have yet to be committed. */
  readonly wrote: boolean;
  /** On a replica: the statement, if it has a plan, and the source's last write number. */
  readonly read: PastRead | undefined;
  readonly writeNumber: number;
}

export type TransactionEvent =
  | Response
  /** It was begun or announced by a statement that left it on no server. */
  | ({ readonly type: 'begun' } & Restart)
  /** It has left its connection, to be started again. */
  | { readonly type: 'deferred' }
  | ({ readonly type: 'resumed' } & Observed)
  /** Its earlier statements have been run again on the primary. */
  | ({ readonly type: 'rerun'; readonly wrote: boolean } & Observed)
  /** The plan of its oldest unexplained read has been judged. */
  | { readonly type: 'explained'; readonly verdict: SnapshotVerdict }
  | { readonly type: 'ended' };

export const NO_TRANSACTION: Transaction = { phase: 'none' };
const NO_SAVEPOINTS: readonly string[] = [];
const MAX_SAVEPOINTS = 100;
const MAY_LOCK_TABLES = Trait.USES_TABLES | Trait.ROUTINE;

export function next(transaction: Transaction, event: TransactionEvent): Transaction {
  switch (event.type) {
    case 'response':
      return event.status & SERVER_STATUS_IN_TRANS ? running(transaction, event) : notRunning(transaction, event);
    case 'begun':
      return { phase: 'deferred', characteristics: event.characteristics, savepoints: event.savepoints };
    case 'deferred': {
      const { characteristics, savepoints } = restartOf(transaction);
      return { phase: 'deferred', characteristics, savepoints };
    }
    case 'resumed':
      return resumed(restartOf(transaction), event);
    case 'rerun':
      return { ...begun(event, undefined, 'open', event.wrote), isPlain: false };
    case 'explained':
      if (!isRunning(transaction) || !transaction.snapshot) return transaction;
      return { ...transaction, snapshot: withVerdict(transaction.snapshot, event.verdict) };
    case 'ended':
      return NO_TRANSACTION;
  }
}

export const isRunning = (transaction: Transaction): transaction is Running =>
  transaction.phase === 'empty' || transaction.phase === 'open';

/** It is on a replica, and may have its snapshot there. */
export const hasSnapshot = (transaction: Transaction): boolean =>
  isRunning(transaction) && transaction.snapshot !== undefined;

/** The client would notice the loss of its connection. */
export const isBound = ({ phase }: Transaction): boolean =>
  phase === 'open' || phase === 'unflagged' || phase === 'uncertain';

export function hasBegun(transaction: Transaction): boolean {
  if (transaction.phase === 'deferred') return transaction.characteristics.begin !== 'none';
  return transaction.phase !== 'none' && transaction.phase !== 'announced';
}

export function restartOf(transaction: Transaction): Restart {
  if ('savepoints' in transaction) return transaction;
  throw new Error(`a transaction in the phase "${transaction.phase}" cannot be started again`);
}

/**
 * The server's tracker leaves out what a transaction took from the one before it, or from session variables that have
 * since changed. These are the parts of `mode` that a new transaction would not get unless they were announced.
 */
export function unreported(mode: Mode, reported: Characteristics, defaults: Mode): Characteristics {
  const isolation = reported.isolation || mode.isolation === defaults.isolation ? undefined : mode.isolation;
  const access =
    reported.access || mode.isReadOnly === defaults.isReadOnly
      ? undefined
      : mode.isReadOnly
        ? 'READ ONLY'
        : 'READ WRITE';
  return isolation || access ? { ...NO_CHARACTERISTICS, isolation, access } : NO_CHARACTERISTICS;
}

/**
 * Under autocommit = 0, the status flags show a transaction only once a storage engine takes part. Without one, the
 * server still keeps savepoints, and MySQL the locks on the tables of a MyISAM read or of a statement that failed.
 */
export function isUnflagged({ phase }: Transaction, { status, ran, last, hasFailed }: Response): boolean {
  if (status & (SERVER_STATUS_AUTOCOMMIT | SERVER_STATUS_IN_TRANS)) return false;
  if (ran && hasFailed && last.traits & MAY_LOCK_TABLES) return true;
  for (const each of ran?.toReversed() ?? []) {
    if (controlsTransaction(each)) return false;
    if (each.kind === 'savepoint' || isProgram(each) || (each.traits & MAY_LOCK_TABLES && !isDefinition(each)))
      return true;
  }
  return phase === 'unflagged';
}

function notRunning(before: Transaction, response: Response): Transaction {
  const { characteristics, isOnReplica, hasFailed, wrote } = response;
  if (!isOnReplica && isUnflagged(before, response)) return { phase: 'unflagged', wrote };
  const savepoints = response.isSplit && !isRunning(before) ? savepointsAfter(before, response) : undefined;
  if (savepoints?.length) return announced(response, savepoints);
  if (characteristics === NO_CHARACTERISTICS) return NO_TRANSACTION;
  // A replica has nothing to keep but the announcement.
  return !isOnReplica && (hasFailed || isBound(before)) ? { phase: 'uncertain', wrote } : announced(response);
}

function announced({ characteristics, isOnReplica, isSplit }: Observed, savepoints = NO_SAVEPOINTS): Transaction {
  const access = characteristics.access ?? (isOnReplica && !isSplit ? 'READ ONLY' : undefined);
  return { phase: 'announced', characteristics: { ...characteristics, access }, savepoints };
}

function resumed({ savepoints }: Restart, observed: Observed): Transaction {
  const hasSavepoints = savepoints.length > 0;
  if (observed.status & SERVER_STATUS_IN_TRANS)
    return { ...begun(observed, undefined), phase: hasSavepoints ? 'open' : 'empty', savepoints };
  return hasSavepoints && !observed.isOnReplica
    ? { phase: 'unflagged', wrote: false }
    : announced(observed, savepoints);
}

/** A transaction that has just begun as the server describes it. */
function begun(
  { status, characteristics: reported, isOnReplica, isSplit, defaults }: Observed,
  inherited: Mode | undefined,
  phase: Running['phase'] = 'empty',
  wrote = false,
): Running {
  const isolation = reported.isolation ?? (inherited ?? defaults).isolation;
  const mode = { isolation, isReadOnly: !isSplit && (status & SERVER_STATUS_IN_TRANS_READONLY) !== 0 };
  const missing = unreported(mode, reported, defaults);
  const characteristics: Characteristics = {
    isolation: reported.isolation ?? missing.isolation,
    access: reported.access ?? (isOnReplica && !isSplit ? 'READ ONLY' : missing.access),
    // Under autocommit = 0, no statement began it.
    begin: reported.begin === 'none' ? 'plain' : reported.begin,
    hasConsistentSnapshot: reported.hasConsistentSnapshot,
  };
  return {
    phase,
    characteristics,
    mode,
    wrote,
    isPlain: true,
    isSplit,
    savepoints: NO_SAVEPOINTS,
    snapshot: undefined,
  };
}

function running(before: Transaction, response: Response): Running {
  const { facts, last, hasFailed, hasRead, hasLocked, inherited, wrote, isOnReplica } = response;
  const isNew = controlsTransaction(last) && !hasFailed;
  const isEmpty = (isNew || before.phase === 'empty') && !hasRead && !bindsTransaction(facts);
  const now = begun(response, inherited, isEmpty ? 'empty' : 'open', wrote);
  const savepoints = savepointsAfter(before, response);
  const wasPlain = isNew || (isRunning(before) ? before.isPlain : !isBound(before));
  const isStillPlain = wasPlain && savepoints !== undefined && !hasLocked && facts.statements.every(isPlain);
  // A procedure may have begun another transaction.
  const earlier = isNew || !isRunning(before) || isProgram(last) ? undefined : before.snapshot;
  return {
    ...now,
    isPlain: isStillPlain,
    savepoints: savepoints ?? savepointsOf(before),
    snapshot: isOnReplica ? snapshotAfter(earlier, savepoints, response) : undefined,
  };
}

/** Keeps what it takes to find out whether the transaction can still move to another server. */
function snapshotAfter(
  before: Snapshot | undefined,
  savepoints: readonly string[] | undefined,
  { facts, ran, last, hasFailed, hasRead, characteristics, read, writeNumber }: Response,
): Snapshot | undefined {
  if (!ran) return before;
  const [effect] = last.effects;
  if (savepoints && effect?.type === 'savepoint' && !hasFailed) {
    if (!before?.earlySavepoints.includes(effect.name)) return before;
    if (effect.action === 'rollback') return undefined;
    return { ...before, earlySavepoints: before.earlySavepoints.filter((name) => name !== effect.name) };
  }
  if (before?.verdict === 'taken') return before;
  const snapshot = before ?? { verdict: 'none', unexplained: [], writeNumber, earlySavepoints: savepoints ?? [] };
  if (characteristics.hasConsistentSnapshot) return withVerdict(snapshot, 'taken');
  return !savepoints || (hasRead && readsData(facts)) ? withRead(snapshot, read) : before;
}

const savepointsOf = (transaction: Transaction): readonly string[] =>
  'savepoints' in transaction ? transaction.savepoints : NO_SAVEPOINTS;

/** Undefined if they can no longer be followed. */
function savepointsAfter(
  before: Transaction,
  { facts, ran, last, hasFailed }: Response,
): readonly string[] | undefined {
  const names = savepointsOf(before);
  if (!ran || (hasFailed && ran.length === 0)) return names;
  if (controlsTransaction(last) && !hasFailed) return NO_SAVEPOINTS;
  if (facts.statements.length > 1) return facts.statements.every(({ kind }) => kind === 'select') ? names : undefined;
  if (last.kind !== 'savepoint') return names;
  const [effect] = last.effects;
  if (effect?.type !== 'savepoint' || !canFollowSavepoint(before, last)) return undefined;
  const { action, name } = effect;
  if (action === 'set') return [...names.filter((other) => other !== name), name];
  // Both drop all later savepoints.
  const index = names.indexOf(name);
  return index < 0 ? undefined : names.slice(0, action === 'release' ? index : index + 1);
}

/** Outside ASCII, a server takes names for equal that differ here. */
export function canFollowSavepoint(transaction: Transaction, { effects: [effect] }: Statement): boolean {
  if (effect?.type !== 'savepoint' || !/^[\x20-\x7e]+$/.test(effect.name)) return false;
  return effect.action !== 'set' || savepointsOf(transaction).length < MAX_SAVEPOINTS;
}
