// TLS between clients and Sluice, and between Sluice and its servers.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { join } from 'node:path';
import { Duplex, pipeline } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import mariadb from 'mariadb';
import { describe, onTestFinished } from 'vitest';
import { Connector } from '../../../src/pool/connector.js';
import { poolKeyOf } from '../../../src/pool/pool-key.js';
import { CLIENT_SSL, MAX_PAYLOAD_LENGTH } from '../../../src/protocol/constants.js';
import { encodeLoginHeader } from '../../../src/protocol/handshake.js';
import { ACCOUNTS } from '../../../src/sandbox/accounts.js';
import { findClient } from '../../../src/sandbox/installation.js';
import { pairs, save } from '../../support/certificates.js';
import { dropClient } from '../../support/client.js';
import { expect, flavor, installation, sourceOf, test, until } from '../../support/fixtures.js';
import { loginHeader, loginRequest, Peer, packet, queryPacket } from '../../support/peer.js';

const UNVERIFIED = { rejectUnauthorized: false };
const VERIFIED = { ca: pairs.authority.cert };

async function viaMariadbDriver(port, options) {
  const client = await mariadb.createConnection({ host: 'localhost', port, ...ACCOUNTS.app, ...options });
  return (await client.query('SELECT v FROM shop.t WHERE id = 1').finally(() => client.end()))[0].v;
}

async function viaCli(scratch, port, ...options) {
  const login = ['--no-defaults', '-hlocalhost', `-P${port}`, '--protocol=tcp', '-uapp', '-papp-secret'];
  return (await scratch.attempt(await findClient(), [...login, ...options, '-BNe', 'SELECT 6 * 7'])).output.trim();
}

/** A relay that raises MariaDB's version in the greeting: drivers look for the proof only from 11.4 on. */
async function posingAsNewer(port) {
  const relay = createServer((client) => {
    const upstream = createConnection(port, '127.0.0.1');
    upstream.once('data', (greeting) => {
      const renumbered = greeting
        .toString('latin1')
        .replace(/5\.5\.5-[\d.]+/, (old) => '11.4.9-'.padEnd(old.length, '0'));
      client.write(renumbered, 'latin1');
      pipeline(client, upstream, client, () => {});
    });
  });
  onTestFinished(() => void relay.close());
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return relay.address().port;
}

/** Asks for TLS, with `early` in the same write. */
async function askForTls(port, early = (_greeting) => Buffer.alloc(0)) {
  const peer = await Peer.dial(port);
  const greeting = await peer.greeting();
  peer.socket.write(Buffer.concat([packet(encodeLoginHeader(loginHeader(CLIENT_SSL)), 1), early(greeting)]));
  return { peer, greeting };
}

describe('toward clients', () => {
  test('with no certificate, one is self-signed', async ({ proxy, connect, scratch }) => {
    const client = await connect({ ssl: UNVERIFIED });
    expect(client.connection.stream.getPeerCertificate().subject.CN).toBe('Sluice self-signed certificate');
    expect(await client.value('SELECT v FROM t WHERE id = 1')).toBe(10);
    expect(await viaCli(scratch, proxy.port, '--ssl')).toBe('42');
    await expect(connect({ ssl: VERIFIED }).then(dropClient)).rejects.toThrow('self-signed');

    // This driver takes a certificate that nobody signed only with MariaDB's proof that its holder knows the password.
    const proven = viaMariadbDriver(await posingAsNewer(proxy.port), { ssl: true });
    if (flavor === 'mariadb') expect(await proven).toBe(10);
    else await expect(proven).rejects.toThrow(/self.signed/i);
  });

  test('a certificate from files is verified, and replaced when they change', async ({
    startProxy,
    connect,
    scratch,
  }) => {
    const proxy = await startProxy({ proxy: { tls: save(scratch.path, 'proxy', pairs.server) } });
    const authority = save(scratch.path, 'ca', pairs.authority).cert;
    const client = await connect({ proxy, ssl: VERIFIED });
    expect(await viaMariadbDriver(proxy.port, { ssl: VERIFIED })).toBe(10);
    const verifying = [`--ssl-ca=${authority}`, '--ssl-verify-server-cert'];
    expect(await viaCli(scratch, proxy.port, ...verifying)).toBe('42');

    save(scratch.path, 'proxy', { cert: pairs.stranger.cert, key: pairs.server.key });
    await until(() => proxy.metric('sluice_config_reloads_total', { result: 'failure' }));
    await connect({ proxy, ssl: VERIFIED });
    save(scratch.path, 'proxy', pairs.stranger);
    await until(() => proxy.metric('sluice_config_reloads_total', { result: 'success' }));
    await connect({ proxy, ssl: { ca: pairs.stranger.cert } });
    expect(await viaCli(scratch, proxy.port, ...verifying)).toContain('ERROR 2026');
    expect(await client.value('SELECT 1')).toBe(1);
  });

  test('require_tls refuses plain TCP, and not a Unix socket', async ({ startProxy, connect, scratch }) => {
    const socketPath = join(scratch.path, 'sluice.sock');
    const proxy = await startProxy({ proxy: { require_tls: true, socket: socketPath } });
    const refusal = { errno: 3159, message: expect.stringContaining('proxy.require_tls') };
    await expect(connect({ proxy })).rejects.toMatchObject(refusal);
    await connect({ proxy, ssl: UNVERIFIED });
    await connect({ socketPath });
  });

  test('it is not offered when it is disabled', async ({ startProxy, connect }) => {
    const proxy = await startProxy({ proxy: { tls: { enabled: false } } });
    await expect(connect({ proxy, ssl: UNVERIFIED })).rejects.toMatchObject({ code: 'HANDSHAKE_NO_SSL_SUPPORT' });
    await expect((await askForTls(proxy.port)).peer.hear()).rejects.toMatchObject({ code: 1043 });
  });

  test("client_ca admits only that authority's clients", async ({ startProxy, connect, scratch }) => {
    const proxy = await startProxy({ proxy: { tls: { client_ca: save(scratch.path, 'ca', pairs.authority).cert } } });
    const showing = (pair) => ({ ssl: { ...UNVERIFIED, ...pair } });
    // The second of each pair resumes the TLS session of the first.
    const [stranger, known] = [showing(pairs.stranger), showing(pairs.client)];
    for (const options of [{}, showing({}), stranger, stranger])
      await expect(connect({ proxy, ...options }).then(dropClient)).rejects.toMatchObject({ errno: 3159 });
    for (const options of [known, known]) await connect({ proxy, ...options });
    await expect(connect({ proxy, ...known, password: 'wrong' })).rejects.toMatchObject({ errno: 1045 });

    expect(await viaMariadbDriver(proxy.port, known)).toBe(10);
    const { cert, key } = save(scratch.path, 'client', pairs.client);
    expect(await viaCli(scratch, proxy.port, `--ssl-cert=${cert}`, `--ssl-key=${key}`)).toBe('42');
  });

  test('a login that is sent ahead of the upgrade is never read', async ({ proxy, cluster }) => {
    const { peer } = await askForTls(proxy.port, (greeting) =>
      Buffer.concat([packet(loginRequest(greeting, CLIENT_SSL), 2), queryPacket('DELETE FROM t')]),
    );
    const secure = connectTls({ socket: peer.socket, ...UNVERIFIED });
    await expect(once(secure, 'secureConnect')).rejects.toThrow();
    await until(() => proxy.sluice.services.clients.size === 0);
    expect(await cluster.primary.value('SELECT COUNT(*) FROM shop.t')).toBe(3);
  });

  test('a broken TLS record ends the connection', async ({ proxy }) => {
    const { peer, greeting } = await askForTls(proxy.port);
    peer.socket.removeAllListeners('data');
    // Through a stream of its own, the TLS layer leaves the socket free for bytes that go around it.
    const secure = new Peer(
      connectTls({ socket: Duplex.from({ readable: peer.socket, writable: peer.socket }), ...UNVERIFIED }),
    );
    secure.socket.write(packet(loginRequest(greeting, CLIENT_SSL), 2));
    await secure.accepted();
    secure.socket.pause();
    peer.socket.pause().write(Buffer.concat([Buffer.from('1703030020', 'hex'), randomBytes(32)]));
    await until(() => proxy.sluice.services.clients.size === 0);
  });
});

describe('toward servers', () => {
  test('each mode holds for statements and for the monitor', async ({ ownCluster, startProxy, connect, scratch }) => {
    const [ca, otherCa] = [save(scratch.path, 'ca', pairs.authority), save(scratch.path, 'other', pairs.stranger)];
    const server = save(scratch.path, 'server', pairs.server);
    const serverArguments = [`--ssl-ca=${ca.cert}`, `--ssl-cert=${server.cert}`, `--ssl-key=${server.key}`];
    const cluster = await ownCluster({ replicas: 0, serverArguments });

    const start = (host, tls) => {
      const main = {
        primary: `${host}:${cluster.primary.port}`,
        tls,
        failover_wait: '50ms',
        monitor: { timeout: '30s' },
      };
      return startProxy({ cluster, sources: { main } });
    };
    await cluster.primary.query("CREATE PROCEDURE shop.cipher() SHOW SESSION STATUS LIKE 'Ssl_cipher'");
    const monitors = () =>
      cluster.primary.value("SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'monitor'");
    const outcome = async (host, tls) => {
      await until(async () => (await monitors()) === 0);
      const proxy = await start(host, tls);
      const up = Math.min(await monitors(), 1);
      // Inside a procedure, the status is that of the pooled connection.
      const cipher = await connect({ proxy }).then(
        async (client) => (await client.rows('CALL cipher()'))[0][0].Value,
        () => undefined,
      );
      // The pool must refuse for itself, whatever the monitor has found.
      const [{ pool }] = proxy.sluice.services.sources.get('main').backends.values();
      const opens = await pool.connector.open(poolKeyOf('app', ['app-secret'], loginHeader())).then(
        ({ link }) => {
          link.quit();
          return 1;
        },
        () => 0,
      );
      await proxy.stop();
      expect([up, opens]).toEqual(cipher === undefined ? [0, 0] : [1, 1]);
      return cipher === undefined ? 'refused' : cipher ? 'encrypted' : 'plain';
    };

    expect(await outcome('127.0.0.1', { mode: 'disabled' })).toBe('plain');
    await cluster.primary.query('ALTER USER app, monitor REQUIRE SSL');
    expect(await outcome('127.0.0.1', { mode: 'disabled' })).toBe('refused');
    expect(await outcome('127.0.0.1', {})).toBe('encrypted');
    expect(await outcome('127.0.0.1', { mode: 'required' })).toBe('encrypted');
    expect(await outcome('127.0.0.1', { mode: 'verify_ca', ca: ca.cert })).toBe('encrypted');
    expect(await outcome('127.0.0.1', { mode: 'verify_ca', ca: otherCa.cert })).toBe('refused');
    expect(await outcome('localhost', { mode: 'verify_identity', ca: ca.cert })).toBe('encrypted');
    expect(await outcome('127.0.0.1', { mode: 'verify_identity', ca: ca.cert })).toBe('refused');
    await cluster.primary.query('ALTER USER app, monitor REQUIRE X509');
    expect(await outcome('127.0.0.1', { ca: ca.cert })).toBe('refused');
    expect(await outcome('127.0.0.1', { ca: ca.cert, ...save(scratch.path, 'own', pairs.client) })).toBe('encrypted');
  });

  test('with a server whose TLS is unusable, only preferred goes on without it', async ({
    ownCluster,
    startProxy,
    connect,
    scratch,
  }) => {
    const { cert, key } = save(scratch.path, 'server', pairs.server);
    // MySQL 8.0.28 dropped TLS 1.1, so there a cipher that Node does not offer fails the handshake.
    const unusable =
      flavor === 'mysql' && installation.version.number >= 80028
        ? ['--tls-version=TLSv1.3', '--tls-ciphersuites=TLS_AES_128_CCM_SHA256']
        : ['--tls-version=TLSv1.1'];
    const serverArguments = [`--ssl-cert=${cert}`, `--ssl-key=${key}`, ...unusable];
    const cluster = await ownCluster({ replicas: 0, serverArguments });
    const proxy = await startProxy({ cluster, sources: { main: { monitor: { timeout: '30s' } } } });
    const client = await connect({ proxy });
    expect(await client.rows("SHOW SESSION STATUS LIKE 'Ssl_cipher'")).toMatchObject([{ Value: '' }]);

    const { pool, server } = proxy.sluice.services.sources.get('main').primary;
    const { config, greeting } = pool.connector;
    expect(greeting.flags & CLIENT_SSL).toBe(CLIENT_SSL);
    const strict = new Connector(server, { ...config, tls: { ...config.tls, mode: 'required' } });
    await expect(strict.open(poolKeyOf('app', ['app-secret'], loginHeader()))).rejects.toThrow(/SSL routines/);
  });
});

test('payloads of exactly one full packet, and of 20 MiB, pass each way', async ({ cluster, startProxy, connect }) => {
  await cluster.primary.query('SET GLOBAL max_allowed_packet = 128 * 1024 * 1024');
  const proxy = await startProxy({ sources: { main: { ...sourceOf(cluster), replicas: [] } } });
  const client = await connect({ proxy, ssl: UNVERIFIED });
  const text = randomBytes(10 * 2 ** 20).toString('hex');
  const echo = async (method, sent, received) => {
    const value = text.slice(0, sent);
    // The driver is slow to escape so much.
    const [[{ v }]] = await (method === 'query'
      ? client.query(`SELECT RPAD('${value}', ${received}, 'x') AS v`)
      : client.execute(`SELECT RPAD(?, ${received}, 'x') AS v`, [value]));
    expect(v === value.padEnd(received, 'x'), `${method} of ${sent} bytes`).toBe(true);
  };

  // Less what surrounds the value in the command, and in the row.
  await echo('query', MAX_PAYLOAD_LENGTH - "\x03SELECT RPAD('', 16777211, 'x') AS v".length, MAX_PAYLOAD_LENGTH - 4);
  await echo('execute', MAX_PAYLOAD_LENGTH - 18, MAX_PAYLOAD_LENGTH - 6);
  for (const method of ['query', 'execute']) await echo(method, text.length, text.length);
});
