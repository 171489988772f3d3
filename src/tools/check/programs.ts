// Finds stored programs and views that use CONNECTION_ID(), which inside them is the id of a pooled connection.

import type { UserConfig } from '../../config/config.js';
import type { Link } from '../../topology/connect.js';
import { type Finding, warning } from './finding.js';
import { literal } from './privileges.js';

const MAX_NAMED = 5;

const PLACES = [
  { table: 'routines', schema: 'routine_schema', name: 'routine_name', body: 'routine_definition' },
  { table: 'triggers', schema: 'event_object_schema', name: 'trigger_name', body: 'action_statement' },
  { table: 'views', schema: 'table_schema', name: 'table_name', body: 'view_definition' },
];

/** It sees only the bodies that the user's account may read. */
export async function checkPrograms(link: Link, user: UserConfig, schemas: readonly string[]): Promise<Finding[]> {
  if (!user.sharing || schemas.length === 0) return [];
  const found: string[] = [];
  for (const { table, schema, name, body } of PLACES) {
    const rows = await link.query(
      `SELECT CONCAT(${schema}, '.', ${name}) AS name FROM information_schema.${table}
       WHERE ${schema} IN (${schemas.map(literal)}) AND LOWER(${body}) LIKE '%connection_id%(%' ORDER BY 1 LIMIT ${MAX_NAMED}`,
    );
    found.push(...rows.map((row) => row.name ?? ''));
  }
  if (found.length === 0) return [];
  const message = `CONNECTION_ID() is used in ${found.join(', ')}, where it is the id of a connection that clients of "${user.name}" share`;
  return [warning('user', message, 'if they key data by it, set sharing = false for this user')];
}
