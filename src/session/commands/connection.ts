// Commands about the connection itself.

import {
  HEADER_LENGTH,
  MYSQL_OPTION_MULTI_STATEMENTS_OFF,
  MYSQL_OPTION_MULTI_STATEMENTS_ON,
} from '../../protocol/constants.js';
import { ER_UNKNOWN_COM_ERROR, sluiceError } from '../../protocol/errors.js';
import { PayloadReader } from '../../protocol/payload.js';
import { dispatch, runJob } from '../request/dispatch.js';
import { ownReading, readAs } from '../request/reading.js';
import { Request } from '../request/request.js';
import type { ClientState } from '../state/client-state.js';
import { LASTING_PINS } from '../state/hold.js';

const argumentOf = (message: Buffer): PayloadReader => new PayloadReader(message, HEADER_LENGTH + 1);
const quoted = (name: Buffer): string => `\`${name.toString('latin1').replaceAll('`', '``')}\``;

export function initDb(client: ClientState, message: Buffer): void {
  const reading = readAs(client, `USE ${quoted(argumentOf(message).rest())}`);
  dispatch(new Request(client, message, { type: 'command', shape: 'results' }, reading));
}

export function fieldList(client: ClientState, message: Buffer): void {
  const reading = readAs(client, `SHOW COLUMNS FROM ${quoted(argumentOf(message).nullTerminated())}`);
  dispatch(new Request(client, message, { type: 'command', shape: 'rows' }, reading));
}

export function statistics(client: ClientState, message: Buffer): void {
  const reading = ownReading(client, client.current.source.name);
  dispatch(new Request(client, message, { type: 'command', shape: 'text' }, reading));
}

export function setOption(client: ClientState, message: Buffer): void {
  const option = argumentOf(message).uint16();
  if (option !== MYSQL_OPTION_MULTI_STATEMENTS_ON && option !== MYSQL_OPTION_MULTI_STATEMENTS_OFF) {
    throw sluiceError(`COM_SET_OPTION has no option ${option}`, ER_UNKNOWN_COM_ERROR);
  }
  client.change(client.current, { multiStatements: option === MYSQL_OPTION_MULTI_STATEMENTS_ON });
  client.session.eof();
}

export function resetConnection(client: ClientState): void {
  const { session } = client;
  reset(client).then(
    () => session.ok(),
    (error) => session.fail(error),
  );
}

/** A server runs it too, since servers differ in which character set and variables it leaves. */
async function reset(client: ClientState): Promise<void> {
  const { holdings, statements } = client;
  statements.closeAll(holdings);
  const kept = holdings.holds.find((hold) => LASTING_PINS.some((pin) => hold.has(pin)));
  await holdings.dismissAll(kept);
  await runJob(client, (kept?.binding ?? client.current).source.name, async (hold) => {
    const { connection, binding } = hold;
    const { multiStatements } = binding.settings ?? connection;
    const settings = await connection.reset();
    const lasting = LASTING_PINS.filter((pin) => hold.has(pin));
    hold.empty();
    for (const pin of lasting) hold.pin(pin);
    client.reset(binding, settings.with({ multiStatements }));
  });
}
