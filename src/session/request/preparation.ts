// Makes a borrowed connection into the client's own. Each step does nothing if nothing is amiss, and all run again
// after any that had to wait.

import { Reply } from '../../backend/reply.js';
import type { Settings } from '../../backend/settings.js';
import { COM_QUERY } from '../../protocol/constants.js';
import { ER_BAD_DB_ERROR, ER_DBACCESS_DENIED_ERROR, SqlError, sluiceError } from '../../protocol/errors.js';
import { commandMessage } from '../../protocol/framing.js';
import { asksForCursor } from '../../protocol/statement-packets.js';
import { Trait } from '../../sql/facts.js';
import type { Wait } from '../../topology/freshness.js';
import { isSameSyntax } from '../state/client-state.js';
import { type Hold, NO_SAVEPOINTS } from '../state/hold.js';
import { touchesInsertId } from '../state/leftovers.js';
import { sampleVariables } from '../state/variable-samples.js';
import { checkDynamicSql } from './dynamic-sql.js';
import { userVariablesIn } from './nature.js';
import { read } from './reading.js';
import type { Pending, Request } from './request.js';
import { planRewrite } from './rewrite.js';
import { findStatement, prepareStatement } from './server-statement.js';

const READ_ONLY = new Map([['transaction_read_only', '1']]);
const SCHEMA_REFUSALS = [ER_BAD_DB_ERROR, ER_DBACCESS_DENIED_ERROR];
/** Far more than all steps of all attempts take. Past it, a step is not having its effect and would go on forever. */
const MOST_PREPARATIONS = 500;

export function prepareConnection(request: Request, hold: Hold): Pending {
  const { client, binding } = request;
  const { connection } = hold;
  if (!binding.settings) client.settle(binding, connection.defaults, connection.version);
  client.current = binding;
  if (request.task.type === 'job') return undefined;
  if (connection.isExpired) return prepareStatement(request, hold);
  if (request.syntax !== binding.syntax) checkSyntax(request);
  if (++request.preparations > MOST_PREPARATIONS) {
    connection.retired = true;
    throw sluiceError(
      `could not restore this client's state on ${hold.backend.server.name}; the statement was not run`,
    );
  }
  return (
    (connection.resident === client.leftovers ? undefined : connection.vacate()) ??
    catchUp(request, hold) ??
    replaceOutdated(request, hold) ??
    applySettings(request, hold) ??
    (isPlainRead(request) && !mayReadThroughView(request, hold) ? undefined : bringState(request, hold)) ??
    prepareStatement(request, hold) ??
    reopenTransaction(request, hold)
  );
}

function isPlainRead({ facts, settings, steering }: Request): boolean {
  const plain = Trait.USES_TABLES | Trait.HAS_SELECT | Trait.HIDDEN_ROWS | Trait.SET_STATEMENT;
  const isOneSelect = facts.statements.length === 1 && facts.statements[0].kind === 'select';
  return isOneSelect && (facts.traits & ~plain) === 0 && !settings?.readsInsertId && !steering.inSystemSchema;
}

/** A view may read user variables and LAST_INSERT_ID(). Only a read that was sent to the primary pays for the latter. */
function mayReadThroughView({ client, steering }: Request, { connection }: Hold): boolean {
  return steering.route === 'primary' || (connection.role === 'primary' && client.userVariables.areSaved);
}

/** A connection keeps the global rights that it had at its login, and its server may not be the one now known. */
function isOutdated({ connection, backend, binding }: Hold): boolean {
  return (
    connection.appliedAtLogin < binding.source.accountsMark ||
    connection.baseline.serverIdentity !== backend.server.identity
  );
}

function replaceOutdated(request: Request, hold: Hold): Pending {
  const { connection, transaction } = hold;
  if (connection.role !== 'replica' || request.mark === undefined || !isOutdated(hold)) return undefined;
  // A transaction that has read goes on with the rights that it began with.
  if (transaction === 'open' || hold.has('cursor')) return undefined;
  connection.retired = true;
  const suspending = transaction === 'none' ? undefined : request.client.holdings.suspend(hold);
  return Promise.resolve(suspending).then(() => request.unplace());
}

function bringState(request: Request, hold: Hold): Pending {
  if (!request.executes) return noteVariableTypes(request, hold);
  return (
    bringUserVariables(request, hold) ??
    bringInsertId(request, hold) ??
    clearForeignValues(request, hold) ??
    checkDynamicSql(request, hold) ??
    planRewrite(request, hold)
  );
}

/** The SQL was read before its source was known, and that source may split it into other tokens. */
function checkSyntax(request: Request): void {
  const { client, sql, binding, task } = request;
  if (task.type !== 'query' || isSameSyntax(request.syntax, binding.syntax)) return;
  const reading = read(client, sql, binding.syntax);
  if (reading.steering.source !== request.steering.source) {
    throw sluiceError('this SQL reads differently under the sql_mode of each source; name its source in a hint');
  }
  Object.assign(request, { syntax: reading.syntax, facts: reading.facts, steering: reading.steering });
}

/** Whether the wait for freshness can go ahead of the read in one write, with the read thrown away if it fails. */
function mayPipelineWait(request: Request, hold: Hold): boolean {
  const { task, settings, client } = request;
  const { connection } = hold;
  if (!isPlainRead(request) || !hold.isFree || client.holdings.opening || !settings?.autocommit) return false;
  if (connection.settings !== settings || isOutdated(hold)) return false;
  if (task.type !== 'execute') return task.type === 'query';
  return findStatement(connection, task.prepared, task.prepared.text) !== undefined && !asksForCursor(request.message);
}

function catchUp(request: Request, hold: Hold): Pending {
  const { wait, mark = 0 } = request;
  if (!wait) return undefined;
  const { connection, backend } = hold;
  if (backend.server.applied >= mark) {
    request.wait = undefined;
    return undefined;
  }
  if (mayPipelineWait(request, hold)) return connection.vacate();
  request.wait = undefined;
  const answered = connection.query(wait.sql).catch((error) => {
    if (error instanceof SqlError) return undefined;
    throw error;
  });
  return answered.then((reply) => {
    if (!settleWait(request, hold, wait, reply?.text())) request.unplace();
  });
}

function settleWait(request: Request, { backend }: Hold, wait: Wait, value: string | null | undefined): boolean {
  const isReached = wait.settle(value);
  backend.traffic.freshnessWaits.add(isReached ? 'reached' : 'timeout');
  request.mayWait &&= isReached;
  return isReached;
}

/** The wait that goes ahead of a read. If it fails, the read that follows it must not be heard. */
export function pipelinedWait(request: Request, hold: Hold): { message: Buffer; reply: Reply } | undefined {
  const { wait } = request;
  if (!wait) return undefined;
  const { link } = hold.connection;
  const reply = new Reply('results', ({ failure }) => {
    if (link.failure || settleWait(request, hold, wait, failure ? undefined : reply.text())) return;
    link.destroy('the replica is behind');
  });
  return { message: commandMessage(COM_QUERY, wait.sql), reply };
}

/** Leaving a schema takes a wipe, so a connection with state on it stays in the one that it has. */
function wantedSettings({ lacksSchema, lostWith }: Request, hold: Hold, own: Settings): Settings {
  const settings = lostWith ? own.with({ variables: READ_ONLY }) : own;
  const { schema } = hold.connection;
  if (!lacksSchema && (settings.schema !== undefined || schema === undefined)) return settings;
  return settings.with({ schema: hold.isFree ? undefined : schema });
}

/** Sluice's own variables that the statement reads or sets, and which must have the client's values meanwhile. */
export function exposedVariables({ facts, executes }: Request, { connection }: Hold): string[] | undefined {
  const { statements, traits } = facts;
  const listsAll = (traits & Trait.LISTS_VARIABLES) !== 0;
  if (!executes || (!listsAll && statements.length === 1 && statements[0].effects.length === 0)) return undefined;
  const named = statements.flatMap(({ effects }) =>
    effects.flatMap((effect) => (effect.type === 'set_variable' || effect.type === 'read_variable' ? effect.name : [])),
  );
  const isTracker = (name: string): boolean => name.startsWith('session_track_');
  const exposed = [...connection.own.keys()].filter(
    (name) =>
      name !== 'transaction_read_only' &&
      (listsAll || (isTracker(name) ? named.some(isTracker) : named.includes(name))),
  );
  return exposed.length > 0 ? exposed : undefined;
}

function applySettings(request: Request, hold: Hold): Pending {
  const settings = wantedSettings(request, hold, request.settings as Settings);
  return hold.connection.align(settings, exposedVariables(request, hold))?.catch((error) => {
    const isMissing = error instanceof SqlError && SCHEMA_REFUSALS.includes(error.code);
    if (error instanceof SqlError && !isMissing && hold.isFree && hold.connection.hasVariablesBeyond(settings)) {
      // Some variables, such as MySQL's require_row_format, take a privilege to set back and none to set.
      hold.connection.retired = true;
      return request.unplace();
    }
    if (!isMissing || request.lacksSchema || hold.connection.role !== 'primary') throw error;
    // A direct connection outlives its schema, and can go on to another.
    request.lacksSchema = true;
    request.client.noteMissingSchema(request.binding);
  });
}

function bringUserVariables(request: Request, hold: Hold): Pending {
  const { facts, client, steering } = request;
  const { holdings, userVariables } = client;
  const names =
    facts.traits & (steering.route === 'primary' ? Trait.USER_VARIABLE | Trait.USES_TABLES : Trait.USER_VARIABLE);
  const elsewhere = names
    ? holdings.holds.find((other) => other !== hold && (other.has('user_variable') || other.has('routine')))
    : undefined;
  if (elsewhere && !request.hasLiftedVariables) {
    request.hasLiftedVariables = true;
    elsewhere.backend.pool.unreserve(elsewhere.connection);
    return userVariables.lift(elsewhere, userVariablesIn(facts)).finally(() => holdings.review(elsewhere));
  }
  if (names && holdings.holds.some((other) => other !== hold && other.has('unsaved_user_variable'))) {
    throw sluiceError('user variables over 1 MiB, or with names that are not ASCII, cannot move to another server');
  }
  // A trigger or a view may read them too.
  const hidden =
    facts.traits & (hold.connection.role === 'primary' ? Trait.ROUTINE | Trait.USES_TABLES : Trait.ROUTINE);
  return userVariables.areSaved && (names || hidden) ? userVariables.restore(hold) : undefined;
}

/** A prepare has this trait only on a server that fixes the types of user variables. */
function noteVariableTypes(request: Request, hold: Hold): Pending {
  const { task, facts } = request;
  if (task.type !== 'prepare' || task.samples || !(facts.traits & Trait.USER_VARIABLE)) return undefined;
  return (
    bringUserVariables(request, hold) ??
    sampleVariables(hold.connection, userVariablesIn(facts)).then((samples) => {
      task.samples = samples;
    })
  );
}

function bringInsertId({ facts, client, settings, steering }: Request, { connection }: Hold): Pending {
  const { leftovers } = client;
  const { insertId } = leftovers;
  const asks =
    facts.traits & Trait.SESSION_VALUE &&
    facts.statements[0].effects.some((effect) => effect.type === 'session_value' && effect.value === 'insert_id');
  const hidden =
    facts.traits & (Trait.SESSION_VALUE | Trait.LISTS_VARIABLES) ||
    settings?.readsInsertId ||
    steering.route === 'primary';
  if (!hidden && !facts.statements.some(touchesInsertId)) return undefined;

  const mustKnow = insertId.at !== connection || (asks && leftovers.insertIdIsLost);
  const saving = insertId.value === undefined && mustKnow ? insertId.at?.vacate() : undefined;
  if (saving) return saving;
  if (asks && leftovers.insertIdIsLost) {
    throw sluiceError('LAST_INSERT_ID() was lost with the server connection that generated it');
  }
  const { value } = insertId;
  if (value === undefined || value === connection.insertId) return undefined;
  return connection.query(`DO LAST_INSERT_ID(${value})`).then(() => {
    connection.insertId = value;
  });
}

/** Routines and batches can read warnings and FOUND_ROWS() out of sight, and must not find a stranger's. */
function clearForeignValues({ facts, client }: Request, { connection }: Hold): Pending {
  const mayLook =
    facts.traits & (Trait.ROUTINE | Trait.SESSION_VALUE) || facts.statements.some(({ kind }) => kind === 'diagnostics');
  if (!mayLook) return undefined;
  const { diagnostics, foundRows, rowCount } = client.leftovers;
  const hasForeignWarnings = connection.mayHaveWarnings && diagnostics.at !== connection;
  const hasForeignRows = facts.traits & Trait.ROUTINE && foundRows.at !== connection && !connection.isBlank;
  if (!hasForeignWarnings && !hasForeignRows) return undefined;
  rowCount.at = undefined;
  return connection.blank({ keepsWarnings: diagnostics.at === connection });
}

function reopenTransaction({ client, sideTrip, settings }: Request, hold: Hold): Pending {
  const { holdings } = client;
  const { connection } = hold;
  if (sideTrip) {
    hold.isolation = sideTrip.isolation(settings);
    hold.isReadOnly = true;
    return connection.inTransaction ? undefined : sideTrip.replay(connection);
  }
  const { opening } = holdings;
  return opening?.replay(connection).then(() => {
    holdings.opening = undefined;
    hold.savepoints = connection.role === 'replica' ? opening.savepoints : NO_SAVEPOINTS;
    hold.transaction = opening.savepoints.length > 0 ? 'open' : connection.inTransaction ? 'empty' : 'announced';
    holdings.keep(hold);
  });
}
