// The commands that Sluice serves. Each handler ends its command through the client's ok, eof, fail or finish.

import * as protocol from '../../protocol/constants.js';
import { ER_UNKNOWN_COM_ERROR, sluiceError } from '../../protocol/errors.js';
import type { ClientSession } from '../client.js';
import { changeUser } from '../login/handshake.js';
import { fieldList, initDb, ping, resetConnection, setOption, statistics } from './connection.js';
import { processKill } from './kill.js';
import { closeStatement, execute, fetch, prepare, resetStatement, sendLongData } from './prepared.js';
import { query } from './query.js';

type Handler = (session: ClientSession, message: Buffer) => void;

const HANDLERS: Readonly<Record<number, Handler>> = {
  [protocol.COM_QUIT]: ({ client }) => {
    client.close();
    client.finish();
  },
  [protocol.COM_INIT_DB]: initDb,
  [protocol.COM_QUERY]: query,
  [protocol.COM_FIELD_LIST]: fieldList,
  [protocol.COM_STATISTICS]: statistics,
  [protocol.COM_PROCESS_KILL]: processKill,
  [protocol.COM_PING]: ping,
  [protocol.COM_CHANGE_USER]: changeUser,
  [protocol.COM_STMT_PREPARE]: prepare,
  [protocol.COM_STMT_EXECUTE]: execute,
  [protocol.COM_STMT_SEND_LONG_DATA]: sendLongData,
  [protocol.COM_STMT_CLOSE]: closeStatement,
  [protocol.COM_STMT_RESET]: resetStatement,
  [protocol.COM_SET_OPTION]: setOption,
  [protocol.COM_STMT_FETCH]: fetch,
  [protocol.COM_RESET_CONNECTION]: resetConnection,
  [protocol.COM_STMT_BULK_EXECUTE]: execute,
};

const UNANSWERED: readonly unknown[] = [protocol.COM_QUIT, protocol.COM_STMT_SEND_LONG_DATA, protocol.COM_STMT_CLOSE];

export function expectsAnswer(message: Buffer): boolean {
  return !UNANSWERED.includes(message[protocol.HEADER_LENGTH]);
}

export function runCommand(session: ClientSession, message: Buffer): void {
  const command = message[protocol.HEADER_LENGTH] ?? 0;
  const handler = HANDLERS[command];
  if (handler) return handler(session, message);
  const name = `0x${command.toString(16).padStart(2, '0')}`;
  throw sluiceError(`command ${name} is not supported; connect to a server itself for it`, ER_UNKNOWN_COM_ERROR);
}
