// Puts a client's schema and variables in force on a connection, sending only what differs.

import { GTID_TRACKER, sessionVariable } from '../dialect/session-variables.js';
import {
  COM_INIT_DB,
  COM_SET_OPTION,
  MYSQL_OPTION_MULTI_STATEMENTS_OFF,
  MYSQL_OPTION_MULTI_STATEMENTS_ON,
} from '../protocol/constants.js';
import {
  ER_GLOBAL_VARIABLE,
  ER_INCORRECT_GLOBAL_LOCAL_VAR,
  ER_VARIABLE_IS_READONLY,
  SqlError,
} from '../protocol/errors.js';
import { commandMessage } from '../protocol/framing.js';
import { allInTurn, type Queryable, type Reply } from './reply.js';
import { useRole } from './role.js';
import type { Role, ServerSession } from './server-session.js';
import type { Settings } from './settings.js';

/** The part of a server connection that this file uses. */
interface Connection extends Queryable {
  readonly role: Role;
  readonly session: ServerSession;
  run(message: Buffer): Promise<Reply>;
  wipe(): Promise<void>;
}

const NONE: readonly string[] = [];
const NOT_FOR_SESSIONS = [ER_GLOBAL_VARIABLE, ER_INCORRECT_GLOBAL_LOCAL_VAR, ER_VARIABLE_IS_READONLY];
const UTF8 = "'utf8mb4'";

/** Returns a promise if anything differs. The `exposed` ones among Sluice's own variables get the client's value too. */
export function applySettings(connection: Connection, settings: Settings, exposed = NONE): Promise<void> | undefined {
  const { session } = connection;
  if (settings === session.settings && exposed === NONE) return undefined;
  if (settings.schema === undefined && session.schema !== undefined) {
    return connection.wipe().then(() => applySettings(connection, settings, exposed));
  }
  // The rest may take the role's privileges.
  if (settings.role !== session.activeRole)
    return useRole(connection, settings.role).then(() => applySettings(connection, settings, exposed));
  const changes = session.changesFor(settings, exposed);
  const isPostponed = session.inTransaction && changes.delete(GTID_TRACKER);
  const finish = (): void => session.noteSettings(isPostponed || exposed !== NONE ? undefined : settings);
  if (
    changes.size === 0 &&
    settings.schema === session.schema &&
    settings.multiStatements === session.multiStatements
  ) {
    finish();
    return undefined;
  }
  session.noteSettings(undefined);
  return allInTurn(sendChanges(connection, settings, changes)).then(finish);
}

/** All commands are sent at once, and share a round trip. */
function sendChanges(connection: Connection, settings: Settings, changes: Map<string, string>): Promise<void>[] {
  const { session } = connection;
  const { schema, multiStatements } = settings;
  const steps: Promise<void>[] = [];
  if (schema !== undefined && schema !== session.schema) {
    // The server reads a schema's name in the client's character set.
    const charset = session.currentValue('character_set_client');
    if (/[^\x20-\x7e]/.test(schema) && charset !== UTF8) {
      steps.push(assign(connection, new Map([['character_set_client', UTF8]])));
      if (!changes.has('character_set_client')) changes.set('character_set_client', charset);
    }
    steps.push(connection.run(commandMessage(COM_INIT_DB, Buffer.from(schema))).then(() => session.noteSchema(schema)));
  }
  for (const name of session.carriedFor(settings)) {
    const literal = changes.get(name);
    if (literal === undefined || session.currentValue(name) !== session.startingValue(name)) continue;
    changes.delete(name);
    steps.push(carry(connection, name, literal));
  }
  if (changes.size > 0) steps.push(assign(connection, changes));
  if (multiStatements !== session.multiStatements) {
    const option = multiStatements ? MYSQL_OPTION_MULTI_STATEMENTS_ON : MYSQL_OPTION_MULTI_STATEMENTS_OFF;
    const setting = connection.run(commandMessage(COM_SET_OPTION, Buffer.of(option, 0)));
    steps.push(setting.then(() => session.noteMultiStatements(multiStatements)));
  }
  return steps;
}

async function assign(connection: Connection, changes: ReadonlyMap<string, string>): Promise<void> {
  const { session, version } = connection;
  const assignments = [...changes].map(
    ([name, literal]) => `${sessionVariable(name, version)} = ${inAscii(session, literal)}`,
  );
  try {
    await connection.query(`SET ${assignments.join(', ')}`);
  } catch (error) {
    for (const name of changes.keys()) session.noteVariable(name, undefined);
    throw error;
  }
  for (const [name, literal] of changes) session.noteVariable(name, literal);
}

/**
 * Sets a client's starting value by itself, since the variable may be only global; the monitor compares those. A replica
 * that refuses for another reason must not run the statement. The primary runs it with its own value.
 */
async function carry(connection: Connection, name: string, literal: string): Promise<void> {
  const { session, version, role } = connection;
  try {
    await connection.query(`SET ${sessionVariable(name, version)} = ${inAscii(session, literal)}`);
    session.noteVariable(name, literal);
  } catch (error) {
    if (!(error instanceof SqlError) || (role === 'replica' && !NOT_FOR_SESSIONS.includes(error.code))) throw error;
    session.noteUnsettable(name);
  }
}

/** Under a UCS-2, UTF-16 or UTF-32 `collation_connection`, a server does not recognize some names in a plain string. */
function inAscii(session: ServerSession, literal: string): string {
  const needsIntroducer =
    /ucs2|utf16|utf32|unknown/.test(session.currentValue('collation_connection')) && literal.startsWith("'");
  return needsIntroducer ? `_ascii${literal}` : literal;
}
