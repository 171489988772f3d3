// A server that does on demand what a real one will not: it cuts, delays or replaces a response at a chosen packet.
// It stands in front of a real server, which gives all other answers. Sluice has to reach it without TLS.

import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { packet } from './peer.js';

interface Script {
  /** It applies to the next command that contains this text. */
  readonly text: string;
  /** Counted from 0. The packets before it get through, and so do the first `bytes` of this one. */
  readonly packet: number;
  readonly bytes: number;
  /** Is given the function that lets the rest through. */
  interrupt(client: Socket, release: () => void): void;
}

/** The server closes when the running test ends. */
export async function scriptedServer(real: { readonly port: number }) {
  const sockets = new Set<Socket>();
  const scripts: Script[] = [];
  const answers = new Map<string, Buffer>();
  const commands: string[] = [];

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: real.port, noDelay: true });
    let script: Script | undefined;
    let [response, sent, isHeld] = [Buffer.alloc(0), 0, false];
    const release = () => {
      client.write(response.subarray(sent));
      [script, response, sent, isHeld] = [undefined, Buffer.alloc(0), 0, false];
    };
    client.on('data', (bytes) => {
      commands.push(bytes.toString('latin1', 5));
      const [, answer] = [...answers].find(([text]) => bytes.includes(text)) ?? [];
      if (answer) return client.write(packet(answer, 1));
      const index = scripts.findIndex(({ text }) => bytes.includes(text));
      if (index >= 0) [script] = scripts.splice(index, 1);
      upstream.write(bytes);
    });
    upstream.on('data', (bytes) => {
      if (!script) return client.write(bytes);
      response = Buffer.concat([response, bytes]);
      if (isHeld) return;
      const stop = offsetOf(response, script.packet) + script.bytes;
      client.write(response.subarray(sent, stop));
      sent = Math.min(stop, response.length);
      isHeld = stop < response.length;
      if (isHeld) script.interrupt(client, release);
    });
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => other.destroySoon());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });

  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** How many commands with this text it has been sent. */
    count: (text: string) => commands.filter((command) => command.includes(text)).length,
    /** Closes the connection at this point of the response. */
    cut(text: string, { packet, bytes = 0 }: { packet: number; bytes?: number }) {
      scripts.push({ text, packet, bytes, interrupt: (client) => client.destroySoon() });
    },
    /** Resolves when the response has reached this point, to the function that lets the rest through. */
    delay(text: string, { packet, bytes = 0 }: { packet: number; bytes?: number }) {
      return new Promise<() => void>((resolve) => {
        scripts.push({ text, packet, bytes, interrupt: (_, release) => resolve(release) });
      });
    },
    /** Answers every command that contains the text with this payload, and keeps it from the real server. */
    answer(text: string, payload: Buffer) {
      answers.set(text, payload);
    },
  };
}

/** Infinite if the packets before it have not all arrived. */
function offsetOf(response: Buffer, index: number) {
  let at = 0;
  for (let i = 0; i < index; i++) {
    if (at + 4 > response.length) return Number.POSITIVE_INFINITY;
    at += 4 + response.readUIntLE(at, 3);
  }
  return at;
}
