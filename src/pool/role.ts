// A session's active roles, as the text that follows SET ROLE. Undefined stands for those that the account logs in with.

import { currentRoleSql } from '../dialect/session-variables.js';
import type { ServerVersion } from '../dialect/version.js';
import { SqlError } from '../protocol/errors.js';
import { quotedName } from './literals.js';
import type { Queryable } from './reply.js';
import type { Role, ServerSession } from './server-session.js';

interface Connection extends Queryable {
  readonly role: Role;
  readonly session: ServerSession;
}

export async function readRole(connection: Connection): Promise<string | undefined> {
  const { session, version } = connection;
  const current = (await connection.query(`SELECT ${currentRoleSql(version)} LIMIT 1`)).text();
  return current === session.baseline.role ? undefined : sqlOf(current, version);
}

/** A client whose role has been revoked goes on without one, as it would on a server. A replica may only be behind. */
export async function useRole(connection: Connection, role: string | undefined): Promise<void> {
  const { session, version } = connection;
  await connection.query(`SET ROLE ${role ?? sqlOf(session.baseline.role, version)}`).catch((error) => {
    if (!(error instanceof SqlError) || role === undefined || connection.role === 'replica') throw error;
    return connection.query('SET ROLE NONE');
  });
  session.noteRole(role);
}

function sqlOf(current: string | null, { flavor }: ServerVersion): string {
  return current === null ? 'NONE' : flavor === 'mariadb' ? quotedName(current) : current;
}
