// Every error that a client can be sent: the servers' numbers, and the ERR packet that carries them.

import { ERR_HEADER } from './constants.js';
import { PayloadWriter } from './payload.js';

export const ER_CHECKREAD = 1020;
export const ER_FILSORT_ABORT = 1028;
export const ER_CON_COUNT_ERROR = 1040;
export const ER_HANDSHAKE_ERROR = 1043;
export const ER_DBACCESS_DENIED_ERROR = 1044;
export const ER_ACCESS_DENIED_ERROR = 1045;
export const ER_UNKNOWN_COM_ERROR = 1047;
export const ER_BAD_DB_ERROR = 1049;
export const ER_SERVER_SHUTDOWN = 1053;
export const ER_PARSE_ERROR = 1064;
export const ER_TABLEACCESS_DENIED_ERROR = 1142;
export const ER_LOCK_WAIT_TIMEOUT = 1205;
export const ER_NO_SUCH_THREAD = 1094;
export const ER_UNKNOWN_ERROR = 1105;
export const ER_NO_SUCH_TABLE = 1146;
export const ER_NET_PACKET_TOO_LARGE = 1153;
export const ER_NET_PACKETS_OUT_OF_ORDER = 1156;
export const ER_NET_UNCOMPRESS_ERROR = 1157;
export const ER_NET_READ_INTERRUPTED = 1159;
export const ER_TOO_MANY_USER_CONNECTIONS = 1203;
export const ER_WRONG_ARGUMENTS = 1210;
export const ER_LOCK_DEADLOCK = 1213;
export const ER_USER_LIMIT_REACHED = 1226;
export const ER_GLOBAL_VARIABLE = 1229;
export const ER_INCORRECT_GLOBAL_LOCAL_VAR = 1238;
export const ER_UNKNOWN_STMT_HANDLER = 1243;
export const ER_NOT_SUPPORTED_AUTH_MODE = 1251;
export const ER_OPTION_PREVENTS_STATEMENT = 1290;
export const ER_QUERY_INTERRUPTED = 1317;
export const ER_STMT_HAS_NO_OPEN_CURSOR = 1421;
export const ER_MAX_PREPARED_STMT_COUNT_REACHED = 1461;
export const ER_PLUGIN_IS_NOT_LOADED = 1524;
export const ER_VARIABLE_IS_READONLY = 1621;
export const ER_ACCESS_DENIED_NO_PASSWORD_ERROR = 1698;
export const ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION = 1792;
export const ER_MUST_CHANGE_PASSWORD = 1820;
export const ER_MALFORMED_PACKET = 1835;
export const ER_READ_ONLY_MODE = 1836;
export const ER_MUST_CHANGE_PASSWORD_LOGIN = 1862;
export const ER_CONNECTION_KILLED = 1927;
export const ER_STATEMENT_TIMEOUT = 1969;
export const ER_QUERY_TIMEOUT = 3024;
export const ER_ACCOUNT_HAS_BEEN_LOCKED = 3118;
export const ER_SECURE_TRANSPORT_REQUIRED = 3159;
export const ER_ACCOUNT_BLOCKED_BY_PASSWORD_LOCK = 3955;
export const ER_CLIENT_INTERACTION_TIMEOUT = 4031;
/** MariaDB's counterparts of 3955 and 3118. */
export const ER_USER_IS_BLOCKED = 4150;
export const ER_ACCOUNT_LOCKED = 4151;

/** A server refuses a user that it lacks with any of these: it acts as if it had one, with a plugin picked at random. */
export const ACCOUNT_REFUSALS: ReadonlySet<number> = new Set([
  ER_ACCESS_DENIED_ERROR,
  ER_ACCESS_DENIED_NO_PASSWORD_ERROR,
  ER_NOT_SUPPORTED_AUTH_MODE,
  ER_PLUGIN_IS_NOT_LOADED,
]);

/** The account cannot log in, though connections that it has already go on. */
export const LOGIN_REFUSALS: ReadonlySet<number> = new Set([
  ...ACCOUNT_REFUSALS,
  ER_MUST_CHANGE_PASSWORD,
  ER_MUST_CHANGE_PASSWORD_LOGIN,
  ER_ACCOUNT_HAS_BEEN_LOCKED,
  ER_ACCOUNT_BLOCKED_BY_PASSWORD_LOCK,
  ER_USER_IS_BLOCKED,
  ER_ACCOUNT_LOCKED,
]);

const SQL_STATES: Readonly<Record<number, string>> = {
  [ER_CON_COUNT_ERROR]: '08004',
  [ER_HANDSHAKE_ERROR]: '08S01',
  [ER_ACCESS_DENIED_ERROR]: '28000',
  [ER_UNKNOWN_COM_ERROR]: '08S01',
  [ER_SERVER_SHUTDOWN]: '08S01',
  [ER_NET_PACKET_TOO_LARGE]: '08S01',
  [ER_NET_PACKETS_OUT_OF_ORDER]: '08S01',
  [ER_NET_UNCOMPRESS_ERROR]: '08S01',
  [ER_NET_READ_INTERRUPTED]: '08S01',
  [ER_TOO_MANY_USER_CONNECTIONS]: '42000',
  [ER_USER_LIMIT_REACHED]: '42000',
  [ER_NOT_SUPPORTED_AUTH_MODE]: '08004',
  [ER_QUERY_INTERRUPTED]: '70100',
  [ER_MAX_PREPARED_STMT_COUNT_REACHED]: '42000',
  [ER_CONNECTION_KILLED]: '70100',
  [ER_STATEMENT_TIMEOUT]: '70100',
};

const SQL_STATE_MARKER = 0x23; // '#'

/** An error as it goes over the wire. A server's keeps its bytes, which are in the client's character set. */
export class SqlError extends Error {
  constructor(
    readonly code: number,
    readonly sqlState: string,
    readonly text: Buffer,
  ) {
    super(text.toString());
  }

  static decode(payload: Buffer): SqlError {
    // An error in place of the greeting has no SQL state.
    const hasState = payload[3] === SQL_STATE_MARKER;
    const sqlState = hasState ? payload.toString('latin1', 4, 9) : 'HY000';
    return new SqlError(payload.readUInt16LE(1), sqlState, Buffer.from(payload.subarray(hasState ? 9 : 3)));
  }

  encode({ beforeGreeting = false } = {}): Buffer {
    const payload = new PayloadWriter().uint8(ERR_HEADER).uint16(this.code);
    if (!beforeGreeting) payload.uint8(SQL_STATE_MARKER).bytes(this.sqlState);
    return payload.bytes(this.text).finish();
  }
}

/** One of Sluice's own errors. `code` is the servers' number for the same event, if they have one. */
export function sluiceError(message: string, code = ER_UNKNOWN_ERROR): SqlError {
  return new SqlError(code, SQL_STATES[code] ?? 'HY000', Buffer.from(`sluice: ${message}`));
}
