// The ways in: behind a load balancer that sends PROXY headers, and through a Unix socket.

import { existsSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { describe } from 'vitest';
import { findClient } from '../../../src/sandbox/installation.js';
import { expect, test, until } from '../../support/fixtures.js';
import { Peer } from '../../support/peer.js';

const V2 = '0d0a0d0a000d0a515549540a';
const HEADERS = {
  v1: (last) => Buffer.from(`PROXY TCP4 192.0.2.${last} 192.0.2.100 50000 3306\r\n`),
  v2: (last) => Buffer.from(`${V2}2111000cc00002${last.toString(16).padStart(2, '0')}c0000264c3500cea`, 'hex'),
};

describe('PROXY headers', () => {
  const balanced = {
    proxy: { proxy_protocol: ['127.0.0.1'] },
    limits: { login_timeout: '30s' },
    users: [{ name: 'app', password: 'app-secret', allow: ['192.0.2.7', '192.0.2.8', '127.0.0.1'] }],
    rules: [{ when: { client: '192.0.2.8' }, route: 'deny' }],
  };

  test.for(['v1', 'v2'])('in %s give the address for accounts and rules', async (version, { startProxy, connect }) => {
    const { port } = await startProxy(balanced);
    const from = (last, options = {}) => {
      const stream = createConnection(port, '127.0.0.1');
      stream.write(HEADERS[version](last));
      return connect({ stream, ...options });
    };
    expect(await (await from(7)).value('SELECT 1')).toBe(1);
    expect(await (await from(7, { ssl: { rejectUnauthorized: false } })).value('SELECT 1')).toBe(1);
    await expect((await from(8)).value('SELECT 1')).rejects.toThrow('denied by rule');
    await expect(from(9)).rejects.toThrow("'app'@'192.0.2.9'");
  });

  test("for the balancer's own checks keep its address", async ({ startProxy }) => {
    const { port } = await startProxy(balanced);
    for (const header of [Buffer.from('PROXY UNKNOWN\r\n'), Buffer.from(`${V2}20000000`, 'hex')]) {
      const peer = await Peer.dial(port);
      peer.socket.write(header);
      await peer.logIn();
    }
  });

  test('are required of listed networks, and believed from no other', async ({ startProxy }) => {
    const proxy = await startProxy(balanced);
    const listed = await Peer.dial(proxy.port);
    listed.socket.write('GET / HTTP/1.1\r\n\r\n');
    await expect(listed.hear()).rejects.toMatchObject({ code: 1043, message: expect.stringContaining('PROXY') });

    const unlisted = await Peer.dial(proxy.port, { localAddress: '127.0.0.2' });
    unlisted.socket.write(HEADERS.v1(7));
    await expect(unlisted.logIn()).rejects.toThrow('sluice:');

    proxy.rewrite({ limits: { login_timeout: '50ms' } });
    await proxy.reload();
    await expect((await Peer.dial(proxy.port)).hear()).rejects.toThrow('limits.login_timeout');
  });
});

describe('a Unix socket', () => {
  test('serves clients, but is in no network', async ({ startProxy, connect, scratch }) => {
    const socketPath = join(scratch.path, 'sluice.sock');
    const users = [
      { name: 'app', password: 'app-secret' },
      { name: 'admin', password: 'admin-secret', allow: ['0.0.0.0/0', '::/0'] },
    ];
    const proxy = await startProxy({ proxy: { socket: socketPath }, users });
    expect(await (await connect({ socketPath })).value('SELECT @@server_id')).not.toBe(1);
    const login = ['--no-defaults', `--socket=${socketPath}`, '-uapp', '-papp-secret', '-BNe', 'SELECT 6 * 7'];
    expect(await scratch.run(await findClient(), login)).toBe('42\n');
    await expect(connect({ socketPath, user: 'admin', password: 'admin-secret' })).rejects.toThrow("@'localhost'");

    await expect(startProxy({ proxy: { socket: socketPath } })).rejects.toThrow('it is in use');
    await proxy.stop();
    expect(existsSync(socketPath)).toBe(false);
  });

  test('is taken over from a process that was killed', async ({ startProxy, connect, scratch }) => {
    const socketPath = join(scratch.path, 'sluice.sock');
    const script = "require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))";
    await scratch.attempt({ path: process.execPath }, ['-e', script, socketPath]);
    await until(() => existsSync(socketPath));
    await startProxy({ proxy: { listen: socketPath } });
    expect(await (await connect({ socketPath })).value('SELECT 1')).toBe(1);
  });
});
