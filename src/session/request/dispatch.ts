// Takes a request through its steps: place, borrow, prepare, send, settle.
//
// A step returns a promise only when it has to wait, and then the steps start over. So a statement on a warm
// connection goes straight through, and the slow paths are ordinary async code.

import type { ServerConnection } from '../../backend/connection.js';
import { ConnectionLost } from '../../backend/link.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import { COM_QUERY } from '../../protocol/constants.js';
import { sluiceError } from '../../protocol/errors.js';
import { commandMessage } from '../../protocol/framing.js';
import type { OutputBuffer } from '../../protocol/output-buffer.js';
import type { ResponseShape } from '../../protocol/response-reader.js';
import { asksForCursor, sendsTypes, setStatementId, withTypes } from '../../protocol/statement-packets.js';
import { Trait } from '../../sql/facts.js';
import type { Backend } from '../backend.js';
import type { ClientState } from '../state/client-state.js';
import { Hold } from '../state/hold.js';
import { startTimeout } from './interrupt.js';
import { settle } from './outcome.js';
import { place } from './placement.js';
import { pipelinedWait, prepareConnection } from './preparation.js';
import { ownReading } from './reading.js';
import { recordStatement } from './record.js';
import { curableFault, cure, endsConnection, mayRunAgain } from './recovery.js';
import { type Ending, Relay } from './relay.js';
import { type Pending, Request, type Task } from './request.js';

export function dispatch(request: Request): void {
  const { session, client } = request;
  session.request = request;
  try {
    const stop = session.doom ?? request.interruption;
    if (stop) throw stop;
    const pending =
      client.holdings.leaving ?? place(request) ?? borrow(request) ?? prepareConnection(request, request.hold as Hold);
    if (pending) resume(request, pending);
    else send(request, request.hold as Hold);
  } catch (error) {
    recover(request, error);
  }
}

/** Runs work of Sluice's own on a source's primary, or on a replica while there is none. */
export function runJob(
  client: ClientState,
  source: string,
  run: (hold: Hold) => Promise<void>,
  { isLogin = false, fresh = false } = {},
): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = (error?: unknown): void => (error ? reject(error) : resolve());
    const reading = ownReading(client, source);
    const request = new Request(client, reading.sql, { type: 'job', run, done }, reading);
    request.isLogin = isLogin;
    request.fresh = fresh;
    dispatch(request);
  });
}

function resume(request: Request, pending: Pending): void {
  Promise.resolve(pending).then(
    () => dispatch(request),
    (error) => recover(request, error),
  );
}

function borrow(request: Request): Pending {
  if (request.hold) return undefined;
  const backend = request.backend as Backend;
  const held = request.client.holdings.on(backend);
  const connection = held ? undefined : backend.pool.take(request);
  if (held) request.use(held);
  else if (connection) lend(request, connection);
  else {
    return backend.pool.acquire(request).then((acquired) => {
      lend(request, acquired);
      // The server may have stopped being the primary during the wait.
      if (acquired.role === 'replica' && request.decision.route === 'primary') request.unplace();
    });
  }
  return undefined;
}

function lend(request: Request, connection: ServerConnection): void {
  connection.isExpendable = true;
  request.hold = new Hold(connection, request.backend as Backend, request.binding);
  if (connection.role === 'primary' && !request.client.shares) request.hold.pin('unshared');
  if (connection.isExpired) request.hold.pin('password');
}

function send(request: Request, hold: Hold): void {
  const { task, steering } = request;
  const { connection } = hold;
  if (task.type === 'job') {
    task.run(hold).then(
      () => end(request),
      (error) => recover(request, error),
    );
    return;
  }
  if (connection.link.failure) throw connection.link.failure;
  if (steering.timeout !== undefined && request.executes) startTimeout(request, steering.timeout);
  request.isSent = true;
  request.killsBefore = hold.backend.server.counters?.kills;
  if (connection.role === 'primary' && request.executes) {
    connection.isExpendable &&= mayRunAgain(request, hold);
    if (request.facts.traits & Trait.WRITE_LOCK) request.binding.source.noteWriteLock(hold, true);
  }
  connection.occupy(request.client.leftovers);
  const wait = pipelinedWait(request, hold);
  if (!wait && !(task.type === 'execute' && task.prepared.longData)) return sendCommand(request, hold);
  connection.link.together(() => {
    if (wait) connection.link.send(wait.message, wait.reply);
    sendCommand(request, hold);
  });
}

function sendCommand(request: Request, hold: Hold): void {
  const { task, rewrite } = request;
  const { connection } = hold;
  let { message } = request;
  if (task.type === 'execute') message = bindExecute(request, connection);
  else if (rewrite) message = commandMessage(COM_QUERY, rewrite.sql);
  connection.link.send(message, new Relay(request, hold, shapeOf(task), ending));
}

function shapeOf(task: Task): ResponseShape {
  if (task.type === 'command') return task.shape;
  if (task.type === 'prepare') return 'prepared';
  return task.type === 'fetch' ? 'rows' : 'results';
}

/** Addresses an execute to this connection's statement, and supplies what the client sent to others. */
function bindExecute({ task, message, text, serverStatement }: Request, connection: ServerConnection): Buffer {
  if (task.type !== 'execute' || !text || !serverStatement) return message;
  const { types, longData, parameters } = task.prepared;
  if (asksForCursor(message)) connection.statements.withdraw(text);
  if (longData) sendLongData(longData, serverStatement, connection);
  setStatementId(message, serverStatement.id);
  if (!types || serverStatement.types === types) return message;
  const needsTypes = !serverStatement.types?.equals(types) && !sendsTypes(message, parameters);
  serverStatement.types = types;
  return needsTypes ? withTypes(message, types) : message;
}

function sendLongData(chunks: readonly Buffer[], { id }: ServerStatement, { link }: ServerConnection): void {
  for (const chunk of chunks) {
    setStatementId(chunk, id);
    link.post(chunk);
  }
}

const ending: Ending = { complete, recover };

function complete(request: Request, hold: Hold, rest: OutputBuffer): void {
  const { session, error } = request;
  const { link } = hold.connection;
  request.isSent = false;
  if (session.upload || endsConnection(error) || request.isReleased) {
    session.link.flush(rest);
    hold.empty();
    link.destroy('the server ended the connection');
    session.close();
    return end(request);
  }
  const settling = settle(request, hold);
  if (!settling) return answer(request, hold, rest);
  // The answer waits, so that a client which has it can rely on all that follows from it, such as the end of a pin.
  const heldBack = rest.moveOut();
  const lose = ({ message }: Error): void => {
    link.destroy(message);
    session.condemn(sluiceError(`lost the connection to ${hold.backend.server.name} (${message}); connect again`));
  };
  settling
    .catch(lose)
    .then(() => answer(request, hold, heldBack))
    .catch((fault) => recover(request, fault));
}

function answer(request: Request, hold: Hold, rest: OutputBuffer): void {
  request.session.link.flush(rest);
  if (request.executes) recordStatement(request, hold);
  end(request);
}

function end(request: Request): void {
  const { task, session } = request;
  if (request.timer) clearTimeout(request.timer);
  request.unplace();
  session.request = undefined;
  if (task.type === 'job') task.done();
  else session.finish();
}

function recover(request: Request, error: unknown): void {
  const fault = curableFault(request, error);
  if (fault) return resume(request, cure(request, fault, error as Error));

  const { session, task, hold, backend, isSent, isAnswering, client } = request;
  if (request.timer) clearTimeout(request.timer);
  if (hold && isSent) hold.connection.link.destroy((error as Error).message);
  if (task.type === 'execute') client.statements.dropLongData(task.prepared);
  request.unplace();
  session.request = undefined;

  const server = backend?.server.name;
  const what = isSent
    ? `lost the connection to ${server}; the statement's outcome is not known`
    : `cannot reach ${server}`;
  const isLost = error instanceof ConnectionLost;
  const cause = isLost ? (session.doom ?? request.interruption ?? sluiceError(`${what}: ${error.message}`)) : error;
  if (task.type === 'job') task.done(cause);
  else session.fail(cause, { fatal: isSent, silent: isAnswering });
}
