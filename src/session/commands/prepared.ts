// The commands of prepared statements.

import type { Settings } from '../../backend/settings.js';
import { StatementText, type VariableSamples } from '../../backend/statement-cache.js';
import { keepsPreparedTypes } from '../../dialect/session-variables.js';
import { encodeParameterDefinition } from '../../protocol/column.js';
import { CLIENT_DEPRECATE_EOF, MARIADB_CLIENT_EXTENDED_METADATA } from '../../protocol/constants.js';
import {
  ER_MAX_PREPARED_STMT_COUNT_REACHED,
  ER_NET_PACKET_TOO_LARGE,
  ER_STMT_HAS_NO_OPEN_CURSOR,
  ER_WRONG_ARGUMENTS,
  sluiceError,
} from '../../protocol/errors.js';
import { encodeEof } from '../../protocol/ok-packet.js';
import {
  encodePrepared,
  longDataOf,
  type Prepared,
  setStatementId,
  statementIdOf,
  typesOf,
} from '../../protocol/statement-packets.js';
import { classify, REPLICA } from '../../routing/decide.js';
import { analyze } from '../../sql/analyze.js';
import { type Facts, Trait } from '../../sql/facts.js';
import { dispatch } from '../request/dispatch.js';
import { ownReading, read, SQL_START, steer } from '../request/reading.js';
import { type Reading, Request } from '../request/request.js';
import type { ClientState } from '../state/client-state.js';
import type { Hold } from '../state/hold.js';
import { PreparedStatement } from '../state/prepared-statements.js';
import { run, setsPreferences } from './query.js';

/** Every prepare goes to a server, so that its errors and metadata are never those of an earlier one. */
export function prepare(client: ClientState, message: Buffer): void {
  const { statements, session } = client;
  const { preparedStatements: limit } = session.services.config.limits;
  statements.last = undefined;
  if (statements.size >= limit) {
    const text = `this connection has ${limit} prepared statements (limits.prepared_statements); close some`;
    throw sluiceError(text, ER_MAX_PREPARED_STMT_COUNT_REACHED);
  }
  const reading = read(client, message);
  if (setsPreferences(reading.facts)) return prepareLocally(client, reading);

  const register = ({ id, parameters }: Prepared, { connection }: Hold, samples?: VariableSamples): number => {
    const statement = add(client, reading, parameters, samples);
    connection.statements.add(statement.text, id);
    return statement.id;
  };
  dispatch(new Request(client, message, { type: 'prepare', register }, { ...reading, facts: asPrepare(reading) }));
}

/**
 * A prepare only looks at tables and, on some servers, at user variables. That of a read goes where the read would, and
 * any other to the primary.
 */
function asPrepare({ facts, syntax }: Reading): Facts {
  const traits = facts.traits & (Trait.USES_TABLES | (keepsPreparedTypes(syntax.server) ? Trait.USER_VARIABLE : 0));
  const effects =
    traits & Trait.USER_VARIABLE ? facts.statements[0].effects.filter(({ type }) => type === 'user_variable') : [];
  return {
    ...facts,
    traits,
    statements: [{ kind: classify(facts) === REPLICA.read ? 'select' : 'show', traits, effects }],
  };
}

function add(client: ClientState, reading: Reading, parameters: number, samples?: VariableSamples): PreparedStatement {
  const { statements, current } = client;
  const text = StatementText.hold(reading.sql.subarray(SQL_START), current.settings as Settings, samples);
  const facts = reading.syntax === current.syntax ? reading.facts : analyze(text.message, SQL_START, current.syntax);
  const statement = new PreparedStatement(
    statements.nextId(),
    text,
    facts,
    current.syntax,
    client.facts.schema,
    parameters,
  );
  statements.add(statement);
  return statement;
}

function prepareLocally(client: ClientState, reading: Reading): void {
  const { session } = client;
  const { effects } = reading.facts.statements[0];
  const parameters = effects.filter(
    (effect) => effect.type === 'set_sluice' && effect.value?.type === 'parameter',
  ).length;
  const { id } = add(client, reading, parameters);
  const definition = encodeParameterDefinition((session.extendedFlags & MARIADB_CLIENT_EXTENDED_METADATA) !== 0);
  const end = parameters > 0 && !(session.flags & CLIENT_DEPRECATE_EOF) ? [encodeEof(client.status)] : [];
  const definitions = Array<Buffer>(parameters).fill(definition);
  session.link.send(encodePrepared({ id, columns: 0, parameters, warnings: 0 }), ...definitions, ...end);
  session.finish();
}

export function execute(client: ClientState, message: Buffer): void {
  const { statements, holdings } = client;
  const prepared = statements.get(statementIdOf(message));
  const { text, syntax, facts, schema, parameters, longDataError } = prepared;
  try {
    if (longDataError) throw longDataError;
    const reopened = prepared.closeCursor();
    if (reopened) holdings.review(reopened);
    if (parameters > 0) prepared.types = typesOf(message, parameters, prepared.types);
    if (parameters > 0 && !prepared.types)
      throw sluiceError('the first execute must send its types', ER_WRONG_ARGUMENTS);

    // Rules are applied anew each time, since a reload may have changed them.
    const as = schema === client.facts.schema ? client.facts : { ...client.facts, schema };
    const steering = steer(client, text.message, syntax, facts, as);
    run(new Request(client, message, { type: 'execute', prepared }, { sql: text.message, syntax, facts, steering }));
  } catch (error) {
    statements.reset(prepared, holdings);
    throw error;
  }
}

export function sendLongData({ statements, session }: ClientState, message: Buffer): void {
  const prepared = statements.find(statementIdOf(message));
  const { longDataSize: limit } = session.services.config.limits;
  if (prepared && !prepared.longDataError) {
    if (longDataOf(message).parameter >= prepared.parameters) {
      prepared.longDataError = sluiceError('long data was sent for a parameter that is not there', ER_WRONG_ARGUMENTS);
    } else if (!statements.addLongData(prepared, message, limit)) {
      const text = `this connection sent over ${limit} bytes of long data (limits.long_data_size)`;
      prepared.longDataError = sluiceError(text, ER_NET_PACKET_TOO_LARGE);
    }
  }
  session.finish();
}

export function fetch(client: ClientState, message: Buffer): void {
  const prepared = client.statements.get(statementIdOf(message));
  const { cursor, id } = prepared;
  if (!cursor?.hold.isKept) throw sluiceError(`the statement (${id}) has no open cursor`, ER_STMT_HAS_NO_OPEN_CURSOR);
  const { hold, statement } = cursor;
  setStatementId(message, statement.id);
  const request = new Request(
    client,
    message,
    { type: 'fetch', prepared },
    ownReading(client, hold.binding.source.name),
  );
  request.binding = hold.binding;
  request.use(hold);
  dispatch(request);
}

export function resetStatement({ statements, holdings, session }: ClientState, message: Buffer): void {
  statements.reset(statements.get(statementIdOf(message)), holdings);
  session.ok();
}

export function closeStatement({ statements, holdings, session }: ClientState, message: Buffer): void {
  const prepared = statements.find(statementIdOf(message));
  if (prepared) statements.close(prepared, holdings);
  session.finish();
}
