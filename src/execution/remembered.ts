// Answers what drivers send around their reads, such as SET NAMES, as the primary did before and without asking it.

import { isAskedAtStartUp } from '../dialect/server-variables.js';
import { canonicalName, sessionVariable } from '../dialect/session-variables.js';
import type { ServerConnection } from '../pool/connection.js';
import type { SettingsFields } from '../pool/settings.js';
import { CLIENT_DEPRECATE_EOF, CLIENT_SESSION_TRACK } from '../protocol/constants.js';
import { SqlError } from '../protocol/errors.js';
import { asksForCursor, type Prepared, setStatementId } from '../protocol/statement-packets.js';
import type { LeftValues } from '../session/last-statement-state.js';
import type { Session } from '../session/session.js';
import type { Restart } from '../session/transaction.js';
import type { Backend } from '../source/backend.js';
import { controlsTransaction } from '../sql/classify.js';
import { variablesOfConstant } from '../sql/constants.js';
import { Trait } from '../sql/facts.js';
import type { Client } from './client.js';
import { type Command, SQL_START } from './command.js';
import { noteRemembered } from './keep-history.js';
import type { ResponseSink } from './relay.js';
import type { Question } from './request.js';
import type { ResponseTracker } from './response-tracker.js';
import { recordRemembered } from './statement-log.js';

const MAX_SQL_BYTES = 4096;
/** A session has these from its login, and cannot set them. */
const FIXED_AT_LOGIN = ['max_allowed_packet', 'net_buffer_length'];
/** Stands for a statement that has been found to need the server each time. */
const NEVER = {};

interface Answer {
  /** The packets, as a client with the same capabilities gets them. */
  readonly response: Buffer;
  readonly nextSequence: number;
  readonly rows: number;
  readonly left: LeftValues;
  readonly changes: Partial<SettingsFields> | undefined;
  readonly prepared: Prepared | undefined;
  /** The transaction that it begins, announces or leaves open. */
  readonly begins: Restart | undefined;
}

/** Answers the command, or else returns the question under which its answer may be remembered, if there is one. */
export function recall(session: Session<Client>, command: Command): Question | 'answered' | undefined {
  const backend = mayBeConstant(command) ? session.current.source.primary : undefined;
  const key = backend && keyOf(session, command, backend);
  if (!backend || !key) return undefined;
  const answer = backend.answers.get<Answer>(key);
  if (answer === NEVER) return undefined;
  if (answer) {
    answerAgain(session, command, answer, backend);
    return 'answered';
  }
  const variables = variablesOfConstant(command.sql, SQL_START, command.syntax)?.filter(
    (name) => !isAskedAtStartUp(name),
  );
  const { literals } = session.settings.starting;
  if (variables?.every((name) => literals.has(canonicalName(name)) || FIXED_AT_LOGIN.includes(name)))
    return { backend, key, variables };
  backend.answers.set(key, NEVER);
  return undefined;
}

/** A cheap first look, which every statement pays for. */
function mayBeConstant({ facts: { traits, statements }, task, sql }: Command): boolean {
  if (traits & Trait.USES_TABLES || statements.length > 1 || sql.length > MAX_SQL_BYTES) return false;
  const [statement] = statements;
  if (task.type === 'job' || task.type === 'fetch') return false;
  if (task.type === 'prepare') return statement.kind !== 'select';
  if (task.type === 'command') return statement.kind === 'use';
  if (statement.kind === 'select') return (traits & Trait.SYSTEM_VARIABLE) !== 0;
  return statement.kind === 'set' || statement.kind === 'use' || controlsTransaction(statement);
}

/** Undefined unless all that the client has is in its settings, and in a transaction that has touched nothing. */
function keyOf(session: Session<Client>, command: Command, { answers }: Backend): string | undefined {
  const { client, current, pinned, transaction, lastStatement } = session;
  const { settings } = current;
  const { task, hints, facts, sql, message } = command;
  if (!settings || !session.shares || pinned.leases.length > 0 || pinned.saving || !client.awaitsWholeAnswer)
    return undefined;
  // A connection reports its transaction's state only when that changes.
  if (hints.route || hints.source !== current.source.name || settings.tracking.transactionState) return undefined;
  if (
    task.type === 'execute' &&
    (asksForCursor(message) || task.prepared.text.settings.parsingKey !== settings.parsingKey)
  )
    return undefined;
  const { kind } = facts.statements[0];
  const deferred = transaction.phase === 'deferred' && !session.history?.owedRerun ? transaction : undefined;
  const losesSavepoints = deferred?.savepoints.length && kind !== 'commit' && kind !== 'rollback';
  if ((transaction.phase !== 'none' && !deferred) || losesSavepoints) return undefined;
  const form = [
    task.type,
    client.flags & (CLIENT_DEPRECATE_EOF | CLIENT_SESSION_TRACK),
    deferred ? JSON.stringify(deferred.characteristics) : '',
    task.type === 'command' ? lastStatement.lastWarnings : '',
  ];
  return answers.keyOf(current.poolKey, settings, `${form.join(' ')} ${sql.toString('latin1', SQL_START)}`);
}

function answerAgain(session: Session<Client>, command: Command, answer: Answer, backend: Backend): void {
  const { task } = command;
  const { changes, begins, prepared } = answer;
  const response = Buffer.from(answer.response);
  if (task.type === 'prepare' && prepared) setStatementId(response, task.register(prepared));
  if (changes) session.change(session.current, changes);
  session.advance(begins ? { type: 'begun', ...begins } : { type: 'ended' });
  noteRemembered(session, command);
  session.lastStatement.noteRemembered(answer.left);
  backend.traffic.remembered++;
  if (command.executes) recordRemembered(session, command, answer.rows);
  session.client.answerWith(response, answer.nextSequence);
}

/** To be called when the response has been settled, and is still held back in the sink. */
export async function remember(
  response: ResponseTracker,
  sink: ResponseSink,
  { backend, key, variables }: Question,
): Promise<void> {
  const { attempt, statement, rows, changes, prepared } = response;
  const { session, lease, connection, command } = attempt;
  const { transaction, lastStatement } = session;
  const packets = sink.heldBack;
  const isUntouched =
    transaction.phase === 'empty' || transaction.phase === 'announced' || transaction.phase === 'deferred';
  const begins = isUntouched ? transaction : undefined;
  if (response.error || !packets || lease.backend !== backend || attempt.hasAnswered) return;
  if (backend.pool.epochs.isOutdated(connection) || connection.entry.isRetired) return;
  if (lease.hasPins || (transaction.phase !== 'none' && !begins)) return backend.answers.set(key, NEVER);
  // This reads its warnings off the connection.
  if (response.warnings > 0 && command.task.type !== 'command') await connection.vacate();
  const left = lastStatement.leftBy(command.task.type, statement, response.warnings, connection.version);
  if (!left) return;
  if (!(await haveSessionValues(connection, variables, response))) return backend.answers.set(key, NEVER);
  const answer: Answer = {
    response: packets,
    nextSequence: sink.sequence,
    rows,
    left,
    changes: changes?.applied,
    prepared,
    begins: begins && { characteristics: begins.characteristics, savepoints: begins.savepoints },
  };
  backend.answers.set(key, answer, packets.length);
}

/** A variable that is only global, such as `read_only`, has to be read anew each time. */
async function haveSessionValues(
  connection: ServerConnection,
  variables: readonly string[],
  { statement }: ResponseTracker,
): Promise<boolean> {
  if (!(statement.traits & Trait.SYSTEM_VARIABLE || statement.kind === 'show') || variables.length === 0) return true;
  const names = variables.map((name) => sessionVariable(canonicalName(name), connection.version));
  return connection.query(`DO ${names.join(', ')}`).then(
    () => true,
    (error) => (error instanceof SqlError ? false : Promise.reject(error)),
  );
}
