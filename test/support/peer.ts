// One end of a connection that is written by hand, for bytes that no driver or server will send.

import { once } from 'node:events';
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { type Plugin, scrambleResponse } from '../../src/protocol/auth-plugins.js';
import * as protocol from '../../src/protocol/constants.js';
import { SqlError } from '../../src/protocol/errors.js';
import { messageOf, payloadOf, writeMessage } from '../../src/protocol/framing.js';
import { encodeLoginRequest, type Greeting, readGreeting } from '../../src/protocol/handshake.js';
import { MessageReader } from '../../src/protocol/message-reader.js';
import { ACCOUNTS } from '../../src/sandbox/accounts.js';
import { until } from '../../src/sandbox/until.js';

const FLAGS =
  protocol.CLIENT_MYSQL |
  protocol.CLIENT_PROTOCOL_41 |
  protocol.CLIENT_SECURE_CONNECTION |
  protocol.CLIENT_PLUGIN_AUTH |
  protocol.CLIENT_CONNECT_WITH_DB |
  protocol.CLIENT_DEPRECATE_EOF;

export function packet(payload: Uint8Array, sequence = 0): Buffer {
  const parts: Buffer[] = [];
  writeMessage({ lend: (bytes) => parts.push(bytes) }, messageOf(payload), sequence);
  return Buffer.concat(parts);
}

export const queryPacket = (sql: string) => packet(Buffer.from(`\x03${sql}`));

export const loginHeader = (flags = 0) => ({
  flags: FLAGS | flags,
  extendedFlags: 0,
  collation: protocol.UTF8MB4_GENERAL_CI,
});

export function loginRequest(
  greeting: Greeting,
  flags = 0,
  account: { user: string; password: string } = ACCOUNTS.app,
) {
  const { plugin, scramble } = greeting;
  const response = scrambleResponse(plugin as Plugin, account.password, scramble);
  const credentials = { user: Buffer.from(account.user), response, schema: Buffer.from('shop'), plugin };
  return encodeLoginRequest(loginHeader(flags), credentials);
}

/** Its socket closes when the running test ends. */
export class Peer {
  readonly messages = new MessageReader(2 ** 30);
  isClosed = false;

  constructor(readonly socket: Socket) {
    socket.on('data', (chunk) => this.messages.queue.push(chunk));
    socket.on('error', () => {});
    socket.on('close', () => {
      this.isClosed = true;
    });
    onTestFinished(() => void socket.destroy());
  }

  static async dial(port: number, options: Partial<NetConnectOpts> = {}) {
    const peer = new Peer(connect({ host: '127.0.0.1', port, noDelay: true, ...options }));
    await once(peer.socket, 'connect');
    return peer;
  }

  /** The next payload. An ERR packet is thrown as a SqlError. */
  async hear(): Promise<Buffer> {
    const message = await until(() => this.messages.next() ?? this.isClosed, { what: 'a packet' });
    if (message === true) throw new Error('the connection was closed');
    if (message[protocol.HEADER_LENGTH] === protocol.ERR_HEADER) throw SqlError.decode(payloadOf(message));
    return payloadOf(message);
  }

  /** Answers the packet that was heard last. */
  say(payload: Uint8Array) {
    this.socket.write(packet(payload, ++this.messages.lastSequence));
  }

  async greeting() {
    return readGreeting(await this.hear());
  }

  async logIn(flags = 0, account?: { user: string; password: string }) {
    this.say(loginRequest(await this.greeting(), flags, account));
    return this.accepted();
  }

  async accepted() {
    while ((await this.hear())[0] !== protocol.OK_HEADER);
    return this;
  }

  closed() {
    return until(() => this.isClosed, { what: 'the connection to close' });
  }
}
