// A client's transaction, as a state machine. It belongs to the client and holds values only, so one that has done
// nothing yet can leave its server connection and be started again on another.

import {
  SERVER_STATUS_AUTOCOMMIT,
  SERVER_STATUS_IN_TRANS,
  SERVER_STATUS_IN_TRANS_READONLY,
} from '../protocol/constants.js';
import { type Characteristics, NO_CHARACTERISTICS } from '../protocol/session-track.js';
import { bindsTransaction, controlsTransaction, isDefinition, isProgram, readsData } from '../sql/classify.js';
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

/** `empty`: it has touched nothing. `open`: it has. Savepoints and the snapshot are followed on replicas only. */
export interface Running extends Restart {
  readonly phase: 'empty' | 'open';
  readonly mode: Mode;
  readonly wrote: boolean;
  readonly snapshot: Snapshot | undefined;
}

export type Transaction =
  | { readonly phase: 'none' }
  /** It is on no connection. The client's next statement starts it again. */
  | ({ readonly phase: 'deferred' } & Restart)
  /** SET TRANSACTION has described the next one. */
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
  readonly isOnReplica: boolean;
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
  /** It was begun by an answer that no server gave. */
  | ({ readonly type: 'begun' } & Restart)
  /** It has left its connection, to be started again. */
  | { readonly type: 'deferred' }
  | ({ readonly type: 'resumed' } & Observed)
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
    case 'explained':
      if (!isRunning(transaction) || !transaction.snapshot) return transaction;
      return { ...transaction, snapshot: withVerdict(transaction.snapshot, event.verdict) };
    case 'ended':
      return NO_TRANSACTION;
  }
}

export const isRunning = (transaction: Transaction): transaction is Running =>
  transaction.phase === 'empty' || transaction.phase === 'open';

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
  if (characteristics === NO_CHARACTERISTICS) return NO_TRANSACTION;
  // A replica has nothing to keep but the announcement.
  return !isOnReplica && (hasFailed || isBound(before)) ? { phase: 'uncertain', wrote } : announced(response);
}

function announced({ characteristics, isOnReplica }: Observed): Transaction {
  const access = characteristics.access ?? (isOnReplica ? 'READ ONLY' : undefined);
  return { phase: 'announced', characteristics: { ...characteristics, access }, savepoints: NO_SAVEPOINTS };
}

function resumed({ savepoints }: Restart, observed: Observed): Transaction {
  if (!(observed.status & SERVER_STATUS_IN_TRANS)) return announced(observed);
  return { ...begun(observed, undefined), phase: savepoints.length > 0 ? 'open' : 'empty', savepoints };
}

/** A transaction that has just begun as the server describes it. */
function begun(
  { status, characteristics: reported, isOnReplica, defaults }: Observed,
  inherited: Mode | undefined,
  phase: Running['phase'] = 'empty',
  wrote = false,
): Running {
  const isolation = reported.isolation ?? (inherited ?? defaults).isolation;
  const mode = { isolation, isReadOnly: (status & SERVER_STATUS_IN_TRANS_READONLY) !== 0 };
  const missing = unreported(mode, reported, defaults);
  const characteristics: Characteristics = {
    isolation: reported.isolation ?? missing.isolation,
    access: reported.access ?? (isOnReplica ? 'READ ONLY' : missing.access),
    // Under autocommit = 0, no statement began it.
    begin: reported.begin === 'none' ? 'plain' : reported.begin,
    hasConsistentSnapshot: reported.hasConsistentSnapshot,
  };
  return { phase, characteristics, mode, wrote, savepoints: NO_SAVEPOINTS, snapshot: undefined };
}

function running(before: Transaction, response: Response): Running {
  const { facts, last, hasFailed, hasRead, inherited, wrote } = response;
  const isNew = controlsTransaction(last) && !hasFailed;
  const isEmpty = (isNew || before.phase === 'empty') && !hasRead && !bindsTransaction(facts);
  const now = begun(response, inherited, isEmpty ? 'empty' : 'open', wrote);
  if (!response.isOnReplica) return now;
  if (isNew || !isRunning(before)) return onReplica(now, response);
  // A procedure may have begun another transaction.
  return onReplica(
    { ...now, savepoints: before.savepoints, snapshot: isProgram(last) ? undefined : before.snapshot },
    response,
  );
}

/** Keeps what it takes to find out whether the transaction can still move to another server, and to move it. */
function onReplica(
  transaction: Running,
  { facts, ran, last, hasFailed, hasRead, characteristics, read, writeNumber }: Response,
): Running {
  if (!ran || transaction.snapshot?.verdict === 'taken') return transaction;
  const isSavepoint = last.kind === 'savepoint' && !hasFailed;
  const savepoints = isSavepoint ? savepointsAfter(transaction.savepoints, last) : undefined;
  if (savepoints) return { ...transaction, savepoints };
  const snapshot = transaction.snapshot ?? { verdict: 'none', unexplained: [], writeNumber };
  if (characteristics.hasConsistentSnapshot) return { ...transaction, snapshot: withVerdict(snapshot, 'taken') };
  return isSavepoint || (hasRead && readsData(facts))
    ? { ...transaction, snapshot: withRead(snapshot, read) }
    : transaction;
}

/** Undefined if they can no longer be followed. */
function savepointsAfter(names: readonly string[], { effects: [effect] }: Statement): readonly string[] | undefined {
  if (effect?.type !== 'savepoint') return undefined;
  const { action, name } = effect;
  if (action === 'set')
    return names.length < MAX_SAVEPOINTS ? [...names.filter((other) => other !== name), name] : undefined;
  // Both drop all later savepoints.
  const index = names.indexOf(name);
  return index < 0 ? undefined : names.slice(0, action === 'release' ? index : index + 1);
}
