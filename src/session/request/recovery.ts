// What to do when an attempt fails. A statement is run again only when that is certainly harmless.

import { ConnectionLost } from '../../backend/link.js';
import { SERVER_STATUS_IN_TRANS } from '../../protocol/constants.js';
import {
  ACCOUNT_REFUSALS,
  ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION,
  ER_CON_COUNT_ERROR,
  ER_CONNECTION_KILLED,
  ER_FILSORT_ABORT,
  ER_MAX_PREPARED_STMT_COUNT_REACHED,
  ER_OPTION_PREVENTS_STATEMENT,
  ER_QUERY_INTERRUPTED,
  ER_QUERY_TIMEOUT,
  ER_READ_ONLY_MODE,
  ER_SERVER_SHUTDOWN,
  ER_STATEMENT_TIMEOUT,
  SqlError,
  sluiceError,
} from '../../protocol/errors.js';
import type { Report } from '../../protocol/session-track.js';
import { PRIMARY } from '../../routing/decide.js';
import { Trait } from '../../sql/facts.js';
import type { Backend } from '../backend.js';
import type { Hold } from '../state/hold.js';
import { Opening } from '../state/opening.js';
import { isProgram, isRepeatable, mayHideWrite } from './nature.js';
import type { Pending, Request } from './request.js';

const MOST_ATTEMPTS = 6;
/** A kill ends a statement wherever it runs, and its time limit is the one that it would have on the primary. */
const STOPPED = [ER_QUERY_INTERRUPTED, ER_FILSORT_ABORT, ER_QUERY_TIMEOUT, ER_STATEMENT_TIMEOUT];

export type Fault = 'connection' | 'hidden_write' | 'read_only_primary' | 'statement_limit' | 'unfit_replica';

/** The server closes the connection after these. */
export function endsConnection(error: unknown): boolean {
  if (error instanceof ConnectionLost) return true;
  return error instanceof SqlError && (error.code === ER_SERVER_SHUTDOWN || error.code === ER_CONNECTION_KILLED);
}

/** 1290 is also the refusal of secure_file_priv and other options. */
function isReadOnlyServer({ code, message }: SqlError): boolean {
  return code === ER_READ_ONLY_MODE || (code === ER_OPTION_PREVENTS_STATEMENT && /read.only/.test(message));
}

function isRefusedAsReadOnly(error: SqlError): boolean {
  return isReadOnlyServer(error) || error.code === ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION;
}

/** The fault, if another attempt may get around it. */
export function curableFault(request: Request, error: unknown): Fault | undefined {
  const { hold, backend, isSent, facts, session } = request;
  const isOver = request.interruption || request.isAnswering || session.isClosed || session.doom;
  if (!backend || isOver || request.attempts >= MOST_ATTEMPTS) return undefined;
  const isReplica = (hold?.connection.role ?? backend.role) === 'replica';

  if (endsConnection(error)) {
    if (hold?.holdsState || hold?.transaction === 'open') return undefined;
    return !isSent || !request.executes || (hold && mayRunAgain(request, hold)) ? 'connection' : undefined;
  }
  if (!(error instanceof SqlError)) return undefined;
  const isPreparing = !isSent || request.task.type === 'prepare';
  if (error.code === ER_MAX_PREPARED_STMT_COUNT_REACHED && isPreparing && request.attempts < 3)
    return 'statement_limit';
  if (isReplica && isRefusedAsReadOnly(error) && !isSent) return 'hidden_write';
  if (!isSent) {
    const { primary } = request.binding.source;
    const hasWayOut = primary && !(error.code === ER_CON_COUNT_ERROR && primary.pool.waiting > 0);
    const mayLeave = hold?.transaction !== 'open' || mayAskPrimary(request, hold);
    return isReplica && hasWayOut && mayLeave && !request.forced ? 'unfit_replica' : undefined;
  }

  if (facts.statements.length > 1) return undefined;
  // A procedure may end a read-only transaction and then write. On a replica it has written nothing.
  if (isProgram(facts.statements[0])) return isReplica && isRefusedAsReadOnly(error) ? 'hidden_write' : undefined;
  if (isReplica) {
    if (isRefusedAsReadOnly(error)) return 'hidden_write';
    return hold && !STOPPED.includes(error.code) && mayAskPrimary(request, hold) ? 'unfit_replica' : undefined;
  }
  if (request.lostWith && isRefusedAsReadOnly(error)) return 'hidden_write';
  const isInTime = performance.now() < (request.deadline ?? Number.POSITIVE_INFINITY);
  const isFirstWrite = hold?.transaction !== 'open' && !request.sideTrip;
  return isReadOnlyServer(error) && isFirstWrite && isInTime ? 'read_only_primary' : undefined;
}

/** A replica may lack an index, a grant or memory. The primary is asked if it would read the same rows. */
function mayAskPrimary({ facts, task, binding, settings }: Request, hold: Hold): boolean {
  const { kind } = facts.statements[0];
  const looks = task.type !== 'fetch' && (kind === 'select' || kind === 'show' || kind === 'explain');
  if (!looks || facts.traits & Trait.USER_VARIABLE || !binding.source.primary) return false;
  const keepsSnapshot = hold.snapshot && Opening.of(hold).isolation(settings) === 'REPEATABLE-READ';
  return !keepsSnapshot || hold.snapshot?.writtenBefore === binding.source.written;
}

/** Whether a statement that was sent can be sent again if its connection is lost, without writing twice. */
export function mayRunAgain(request: Request, hold: Hold): boolean {
  if (!isRepeatable(request.facts) || request.decision === PRIMARY.hidden_write) return false;
  // Running it again as read-only is the proof that it writes nothing. That cannot be done inside a transaction.
  return !mayHaveWritten(request, hold) || (hold.transaction === 'none' && (request.settings?.autocommit ?? false));
}

function mayHaveWritten({ statement, settings, executes }: Request, { connection, isReadOnly }: Hold): boolean {
  const couldWrite = connection.role === 'primary' && !(connection.inTransaction ? isReadOnly : settings?.readOnly);
  return executes && couldWrite && mayHideWrite(statement);
}

export function mayRetry(request: Request, error: SqlError): boolean {
  return curableFault(request, error) !== undefined;
}

/** Readies the request for its next attempt. */
export function cure(request: Request, fault: Fault, error: Error): Pending {
  const { hold, binding, session, isSent } = request;
  const backend = request.backend as Backend;
  const { topology } = binding.source;
  const { log, traffic } = session.services;
  const wasBehind = request.wait !== undefined && !request.mayWait;
  const wasRunning = isSent && request.executes && !wasBehind;
  if (fault === 'hidden_write' && request.lostWith) session.condemn(request.lostWith);
  if (fault === 'connection' && wasRunning && hold && mayHaveWritten(request, hold)) {
    request.lostWith ??= lossOf(backend, "the statement's outcome is not known", error);
  }
  request.attempts++;
  if (hold) leaveConnection(request, hold, fault);
  request.unplace();
  if (!wasBehind && isSent && !session.doom) traffic.retries.add(fault);
  log.debug({ client: session.id, server: backend.server.name, fault, cause: error.message }, 'trying again');

  switch (fault) {
    case 'connection':
      if (wasBehind) return undefined;
      if (backend.role === 'replica') request.avoided = [...request.avoided, backend];
      if (wasRunning) return ruleOutKill(request, backend, error);
      if (backend.role === 'primary') return topology.recheck(backend.server);
      void topology.recheck(backend.server);
      return undefined;
    case 'hidden_write':
      request.forced = PRIMARY.hidden_write;
      return undefined;
    case 'read_only_primary':
      return topology.recheck(backend.server);
    case 'statement_limit':
      return backend.shedStatements();
    case 'unfit_replica':
      request.forced = PRIMARY.no_replica;
      if (hold || !ACCOUNT_REFUSALS.has((error as SqlError).code)) return undefined;
      if (!backend.refuses(request.profile))
        log.warn({ server: backend.server.name }, `a replica refuses a login: ${error.message}`);
      backend.noteRefusal(request.profile);
      return undefined;
  }
}

/** A connection that was killed looks like one that the network broke. Only the server's count of kills tells. */
async function ruleOutKill(
  { binding, killsBefore = -1, session }: Request,
  backend: Backend,
  error: Error,
): Promise<void> {
  const { server } = backend;
  if (server.up) await binding.source.topology.recheck(server);
  if (!server.up || (server.counters?.kills ?? Number.POSITIVE_INFINITY) <= killsBefore) return;
  session.condemn(error instanceof SqlError ? error : lossOf(backend, 'the statement may have been killed', error));
}

function lossOf({ server }: Backend, meaning: string, { message }: Error): SqlError {
  return sluiceError(`lost the connection to ${server.name}; ${meaning}: ${message}`);
}

function leaveConnection(request: Request, hold: Hold, fault: Fault): void {
  const { connection } = hold;
  if (fault === 'connection') return connection.link.destroy('the server ended the connection');
  if (!request.isSent) return;
  connection.mayHaveWarnings = true;
  const { task, text, serverStatement } = request;
  if (task.type === 'execute' && text && serverStatement) {
    connection.statements.withdraw(text);
    connection.statements.close(serverStatement);
  }
  // The refused statement may have opened a transaction, and its error does not say.
  if (hold.isFree && !request.settings?.autocommit) connection.retired = true;
}

/** The error as the primary would have put it. */
export function errorForClient(request: Request, { connection }: Hold, error: SqlError): SqlError {
  if (request.hasTimedOut && error.code === ER_QUERY_INTERRUPTED) return request.interruption ?? error;
  if (connection.role === 'primary' || !isReadOnlyServer(error)) return error;
  return readOnlyRefusal();
}

export function readOnlyRefusal(): SqlError {
  const text = Buffer.from('Cannot execute statement in a READ ONLY transaction');
  return new SqlError(ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION, '25006', text);
}

/** Whether a procedure has begun a transaction on a replica that on the primary would be free to write. */
export function beginsWritable(
  { statement, settings }: Request,
  { connection }: Hold,
  status: number,
  reports: readonly Report[],
): boolean {
  if (
    connection.role !== 'replica' ||
    !isProgram(statement) ||
    settings?.readOnly ||
    !(status & SERVER_STATUS_IN_TRANS)
  )
    return false;
  return reports.some(({ type, value }) => type === 'characteristics' && !value.includes('READ ONLY'));
}
