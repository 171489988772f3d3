// Finds the server's statement for a client's execute, or prepares it as the client's own prepare did.

import type { ServerConnection } from '../../backend/connection.js';
import type { Reply } from '../../backend/reply.js';
import type { Settings } from '../../backend/settings.js';
import { type ServerStatement, StatementText } from '../../backend/statement-cache.js';
import { keepsPreparedTypes } from '../../dialect/session-variables.js';
import { mergeTypes } from '../../protocol/statement-packets.js';
import type { Hold } from '../state/hold.js';
import type { PreparedStatement } from '../state/prepared-statements.js';
import { withSamples } from '../state/variable-samples.js';
import type { Pending, Request } from './request.js';

export function prepareStatement(request: Request, hold: Hold): Pending {
  const { task, rewrite } = request;
  if (task.type !== 'execute') return undefined;
  const { prepared } = task;
  const { connection } = hold;
  const text = rewrite ? rewrittenText(prepared, rewrite.sql) : prepared.text;
  request.text = text;
  request.serverStatement = findStatement(connection, prepared, text);
  if (!rewrite) prepared.lastRun = request.serverStatement;
  return request.serverStatement ? undefined : prepareOn(request, hold, text);
}

/** The connection's statement for `text`, unless an earlier execute has left it with other types. */
export function findStatement(
  connection: ServerConnection,
  prepared: PreparedStatement,
  text: StatementText,
): ServerStatement | undefined {
  const { types } = prepared;
  const statement = connection.statements.get(text, text === prepared.text ? prepared.lastRun : undefined);
  if (!statement || !types || statement.types === types || !keepsPreparedTypes(connection.version)) return statement;
  const merged = mergeTypes(statement.keptTypes ?? types, types);
  if (!merged) return undefined;
  statement.keptTypes = merged;
  return statement;
}

function rewrittenText(prepared: PreparedStatement, sql: Buffer): StatementText {
  if (prepared.rewritten?.sql.equals(sql)) return prepared.rewritten;
  prepared.rewritten?.release();
  prepared.rewritten = StatementText.hold(sql, prepared.text.settings, prepared.text.samples);
  return prepared.rewritten;
}

async function prepareOn(request: Request, hold: Hold, text: StatementText): Promise<void> {
  const { connection } = hold;
  const asPrepared = (request.settings as Settings).parsingAs(text.settings);
  await connection.align(asPrepared.with({ schema: asPrepared.schema ?? connection.schema }));
  const prepare = (): Promise<Reply> => connection.run(text.message, 'prepared');
  const { statement } = await (text.samples ? withSamples(connection, text.samples, prepare) : prepare());
  if (statement) connection.statements.add(text, statement.id);
}
