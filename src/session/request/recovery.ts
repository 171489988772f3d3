// What to do when an attempt fails. A statement is run again only when that is certainly harmless.

import { ConnectionLost } from '../../backend/link.js';
import {
  ACCOUNT_REFUSALS,
  ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION,
  ER_COLUMNACCESS_DENIED_ERROR,
  ER_CON_COUNT_ERROR,
  ER_CONNECTION_KILLED,
  ER_MAX_PREPARED_STMT_COUNT_REACHED,
  ER_NO_SUCH_TABLE,
  ER_OPTION_PREVENTS_STATEMENT,
  ER_QUERY_INTERRUPTED,
  ER_READ_ONLY_MODE,
  ER_SERVER_SHUTDOWN,
  ER_TABLEACCESS_DENIED_ERROR,
  SqlError,
} from '../../protocol/errors.js';
import { PRIMARY } from '../../routing/decide.js';
import type { Backend } from '../backend.js';
import type { Hold } from '../state/hold.js';
import { isProgram, isRepeatable } from './nature.js';
import type { Pending, Request } from './request.js';

const MOST_ATTEMPTS = 6;
/** A replica may lack a table or a grant that was not logged, or that came after its connection's login. */
const PRIMARY_MAY_KNOW_BETTER = [ER_NO_SUCH_TABLE, ER_TABLEACCESS_DENIED_ERROR, ER_COLUMNACCESS_DENIED_ERROR];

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
    return !isSent || !request.executes || isRepeatable(facts) ? 'connection' : undefined;
  }
  if (!(error instanceof SqlError)) return undefined;
  const isPreparing = !isSent || request.task.type === 'prepare';
  if (error.code === ER_MAX_PREPARED_STMT_COUNT_REACHED && isPreparing && request.attempts < 3)
    return 'statement_limit';
  if (isReplica && isRefusedAsReadOnly(error) && !isSent) return 'hidden_write';
  if (!isSent) {
    const { primary } = request.binding.source;
    const hasWayOut = primary && !(error.code === ER_CON_COUNT_ERROR && primary.pool.waiting > 0);
    return isReplica && hasWayOut && hold?.transaction !== 'open' && !request.forced ? 'unfit_replica' : undefined;
  }

  if (facts.statements.length > 1 || isProgram(facts.statements[0])) return undefined;
  if (isReplica) {
    if (isRefusedAsReadOnly(error)) return 'hidden_write';
    const isAlone = hold?.transaction === 'none' && request.settings?.autocommit && request.binding.source.primary;
    return isAlone && PRIMARY_MAY_KNOW_BETTER.includes(error.code) ? 'unfit_replica' : undefined;
  }
  const isInTime = performance.now() < (request.deadline ?? Number.POSITIVE_INFINITY);
  const isFirstWrite = hold?.transaction !== 'open' && !request.sideTrip;
  return isReadOnlyServer(error) && isFirstWrite && isInTime ? 'read_only_primary' : undefined;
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
  request.attempts++;
  if (hold) leaveConnection(request, hold, fault);
  request.unplace();
  if (!wasBehind && isSent) traffic.retries.add(fault);
  log.debug({ client: session.id, server: backend.server.name, fault, cause: error.message }, 'trying again');

  switch (fault) {
    case 'connection':
      if (wasBehind) return undefined;
      if (backend.role === 'primary') return topology.recheck(backend.server);
      request.avoided = [...request.avoided, backend];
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
  const text = Buffer.from('Cannot execute statement in a READ ONLY transaction');
  return new SqlError(ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION, '25006', text);
}
