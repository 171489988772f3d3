// Takes note of each result as it passes, and brings the client's state up to date when the response has ended.

import { readVariables } from '../../backend/baseline.js';
import { allInTurn } from '../../backend/connection.js';
import {
  SERVER_STATUS_CURSOR_EXISTS,
  SERVER_STATUS_IN_TRANS_READONLY,
  SERVER_STATUS_LAST_ROW_SENT,
} from '../../protocol/constants.js';
import { SqlError } from '../../protocol/errors.js';
import type { OkPacket } from '../../protocol/ok-packet.js';
import type { Report } from '../../protocol/session-track.js';
import { asksForCursor } from '../../protocol/statement-packets.js';
import { PRIMARY } from '../../routing/decide.js';
import { Trait } from '../../sql/facts.js';
import type { ServerChange } from '../server-changes.js';
import type { Binding, ClientState } from '../state/client-state.js';
import { type Hold, UNNAMED } from '../state/hold.js';
import { type Changes, noteEffects, noteReports } from './changes.js';
import { commitsOnce, controlsTransaction, locksTables, mayHideWrite, mayWrite } from './nature.js';
import { exposedVariables } from './preparation.js';
import type { Pending, Request } from './request.js';
import { noteTransactionEnd, settleTransaction } from './transaction.js';

export function noteResult(request: Request, hold: Hold, ok: OkPacket, rows: number, reports: readonly Report[]): void {
  const { connection } = hold;
  const { statement, client, task } = request;
  // A procedure's result sets are followed by an OK of the CALL itself.
  const isLast = !ok.endsResultSet || (statement.kind !== 'call' && statement.kind !== 'compound');
  connection.status = ok.status;
  request.rows += rows + ok.affectedRows;
  if (task.type === 'command' && statement.kind === 'use') client.leftovers.noteCommand(connection);
  else if (task.type !== 'fetch') client.leftovers.noteResult(connection, statement, ok, rows);
  const gtid = reports.length > 0 ? noteReports(request, hold, reports, !ok.endsResultSet) : undefined;
  if (connection.role === 'primary') noteWrite(request, hold, gtid);
  if (!isLast) return;
  if (hold.isolation !== undefined && request.executes) noteTransactionEnd(statement, hold);
  if (request.ended < request.facts.statements.length) noteEffects(request, hold, false);
  request.isReleased ||= request.executes && releasesConnection(request);
  request.ended++;
}

function releasesConnection({ statement: { kind, traits }, settings, changes }: Request): boolean {
  if ((kind !== 'commit' && kind !== 'rollback') || traits & Trait.NO_RELEASE) return false;
  if (traits & Trait.RELEASE) return true;
  // If this batch has set the variable, reading it back will show whether the connection is still there.
  return !changes?.variables.has('completion_type') && settings?.text('completion_type') === 'RELEASE';
}

export function noteError(request: Request, hold: Hold, error: SqlError): void {
  const { statement, executes } = request;
  request.error = error;
  request.client.leftovers.noteError(hold.connection, executes ? statement : undefined, error);
  if (!executes) return;
  noteEffects(request, hold, true);
  hold.connection.owesReports ||= (statement.traits & Trait.ROUTINE) !== 0;
  noteUnknownOutcome(request, hold);
}

/** A statement that failed halfway may have committed something. */
function noteUnknownOutcome({ facts, binding, decision }: Request, hold: Hold): void {
  const writes = hold.wrote || decision === PRIMARY.hidden_write || facts.statements.some(mayWrite);
  if (hold.connection.role !== 'primary' || !writes) return;
  hold.wrote = true;
  binding.written = binding.source.recordWrite(undefined);
}

/** Records a commit before its OK reaches the client, so that no later read can miss it. */
function noteWrite(request: Request, hold: Hold, gtid: string | undefined): void {
  const { statement, binding } = request;
  const { connection } = hold;
  const { freshness } = binding.source.topology;
  if (gtid !== undefined) binding.written = binding.source.recordWrite(gtid);
  const reportsCommits = freshness.reportsCommits && connection.tracksCommits;
  // By the clock, each such read would keep the next on the primary, for good.
  const mayHaveHiddenWrite =
    !reportsCommits && freshness.method !== 'clock' && request.executes && mayHideWrite(statement);
  const writes = mayWrite(statement) || request.decision === PRIMARY.hidden_write || mayHaveHiddenWrite;
  if (!writes && !hold.wrote) return;
  // Under autocommit = 0, LOCK TABLES commits and begins anew with no break in the status flags.
  const ends = !connection.inTransaction || controlsTransaction(statement) || locksTables(statement);
  hold.wrote = !ends;
  if (!writes && !ends) return;
  // A routine may have turned the trackers off.
  const isTracked = gtid !== undefined || (connection.tracksCommits && !hold.has('routine'));
  if (!freshness.reportsCommits || !isTracked || !commitsOnce(statement))
    binding.written = binding.source.recordWrite(undefined);
}

/** Returns a promise if the server has to be asked about something. */
export function settle(request: Request, hold: Hold): Pending {
  const { connection } = hold;
  const { task } = request;
  if (task.type === 'execute' || task.type === 'fetch') settleCursor(request, hold);
  connection.statements.sendCloses();
  if (connection.isExpired) return request.error || !request.executes ? undefined : leaveExpiredState(request, hold);
  if (task.type === 'prepare' && !request.sideTrip) return undefined;
  if (
    request.error ||
    request.changes ||
    request.sideTrip ||
    connection.settings === undefined ||
    isMiscounted(request)
  ) {
    return settleSlowly(request, hold);
  }
  return settleTransaction(request, hold);
}

/** Once the client has set a new password, the server answers, and its session's state can be read. */
async function leaveExpiredState({ client, binding, changes }: Request, { connection }: Hold): Promise<void> {
  client.leftovers.clear();
  await connection.initialize();
  if (connection.isExpired) return;
  client.settle(binding, connection.defaults, connection.version);
  client.limitPackets(connection.baseline.maxAllowedPacket);
  if (changes?.serverChange) await announceChange(client, binding, changes.serverChange);
}

async function announceChange({ session }: ClientState, { source }: Binding, change: ServerChange): Promise<void> {
  source.noteChange(change);
  await session.services.peers?.announceChange(source.name, change);
}

/** An EXECUTE in a batch may give any number of results, and then effects were matched with the wrong statements. */
function isMiscounted({ facts, ended, error }: Request): boolean {
  const { statements } = facts;
  return (
    statements.length > 1 && !error && ended !== statements.length && statements.some(({ kind }) => kind === 'execute')
  );
}

function settleCursor({ task, message, text, serverStatement, error, client }: Request, hold: Hold): void {
  if (task.type !== 'execute' && task.type !== 'fetch') return;
  const { prepared } = task;
  const { statements, status } = hold.connection;
  if (task.type === 'fetch') {
    if (status & SERVER_STATUS_LAST_ROW_SENT && !error) prepared.closeCursor();
    return;
  }
  // An error may leave long data behind in the server's statement, which other clients share.
  if (error && prepared.longData && text) statements.drop(text);
  client.statements.dropLongData(prepared);
  if (!serverStatement || !asksForCursor(message)) return;
  if (error || !(status & SERVER_STATUS_CURSOR_EXISTS)) return statements.close(serverStatement);
  prepared.cursor = { hold, statement: serverStatement };
  hold.pin('cursor', String(prepared.id));
}

async function settleSlowly(request: Request, hold: Hold): Promise<void> {
  const { connection } = hold;
  const { binding } = request;
  if (isMiscounted(request)) hold.pin('unknown_state');
  if (request.error) await askAfterError(request, hold);
  if (request.changes) await applyChanges(request, hold, request.changes);
  if (request.sideTrip) await returnFromSideTrip(request, hold);
  else await settleTransaction(request, hold);
  // Sluice's own variables go back at once: a client's short wait_timeout would close the idle connection.
  if (connection.settings === undefined && binding.settings) {
    await connection.align(binding.settings.with({ schema: connection.schema }));
  }
}

/** An ERR packet has no status flags and no reports, and a failed statement may have opened or ended a transaction. */
async function askAfterError(request: Request, hold: Hold): Promise<void> {
  const { connection } = hold;
  const isAlone =
    hold.transaction === 'none' && request.settings?.autocommit && request.ended === 0 && !request.sideTrip;
  if (isAlone && !connection.owesReports) return;
  request.client.leftovers.rowCount.at = undefined;
  const { reports } = await connection.ping();
  if (reports.length > 0) noteReports(request, hold, reports, true);
  if (!connection.owesReports) return;
  const owed = await connection.collectReports();
  if (owed) noteReports(request, hold, owed, true);
}

async function applyChanges(request: Request, hold: Hold, changes: Changes): Promise<void> {
  const { connection } = hold;
  const { client, binding, facts } = request;
  const variables = new Map<string, string>();
  const unclear: string[] = [];
  for (const [name, literal] of changes.variables) {
    if (literal === undefined) unclear.push(name);
    else variables.set(name, literal);
  }
  const wasBlind = exposedVariables(request, hold)?.includes('session_track_state_change');
  if (wasBlind && facts.traits & Trait.ROUTINE) hold.pin('unknown_state');
  if (unclear.length > 0) {
    const read = await readVariables(connection, unclear).catch((error) => {
      if (!(error instanceof SqlError)) throw error;
      hold.pin('unknown_state');
    });
    for (const [name, literal] of read?.variables ?? []) variables.set(name, literal);
    changes.hasSchema ||= read !== undefined && read.schema !== connection.schema;
    if (read) connection.schema = read.schema;
  }
  for (const [name, literal] of variables) connection.noteVariable(name, literal);
  if (variables.size > 0) client.change(binding, { variables });
  if (changes.hasSchema) client.change(binding, { schema: connection.schema });
  if (changes.serverChange) await announceChange(client, binding, changes.serverChange);
  if (changes.touchesLocks) await checkLocks(hold);
}

async function checkLocks(hold: Hold): Promise<void> {
  const names = hold.namesOf('named_lock').filter((name) => name !== UNNAMED);
  const checks = names.map(async (name) => {
    const isHeld = await hold.connection.query(`SELECT IS_USED_LOCK(${name}) = CONNECTION_ID() LIMIT 1`).then(
      (reply) => reply.text() === '1',
      // The name is one that no lock can have.
      (error) => (error instanceof SqlError ? false : Promise.reject(error)),
    );
    if (!isHeld) hold.unpin('named_lock', name);
  });
  await allInTurn(checks);
}

/** If the statement ended the copy of the transaction, it has ended the transaction. */
async function returnFromSideTrip(request: Request, hold: Hold): Promise<void> {
  const { holdings } = request.client;
  const { ran } = request;
  if (
    hold.connection.status & SERVER_STATUS_IN_TRANS_READONLY &&
    !ran.some(controlsTransaction) &&
    !ran.some(locksTables)
  ) {
    await hold.connection.rollBack();
    return;
  }
  if (holdings.transaction) await holdings.endTransaction(holdings.transaction);
  await settleTransaction(request, hold);
}
