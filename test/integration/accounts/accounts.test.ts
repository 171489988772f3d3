// Who may log in: listed users, changes of user, and users whom the primary vouches for.

import { describe } from 'vitest';
import { PERFORM_FULL_AUTHENTICATION } from '../../../src/protocol/auth-plugins.js';
import { ACCOUNTS } from '../../../src/sandbox/accounts.js';
import { findClient } from '../../../src/sandbox/installation.js';
import { createUser } from '../../support/accounts.js';
import { dropClient } from '../../support/client.js';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import { loginRequest, Peer } from '../../support/peer.js';

const app = { name: 'app', password: ACCOUNTS.app.password };
const admin = { name: 'admin', password: ACCOUNTS.admin.password };
const DENIED = { errno: 1045, sqlState: '28000', message: expect.stringMatching(/^sluice: Access denied/) };
const TLS = { ssl: { rejectUnauthorized: false } };

describe('a listed user', () => {
  test('is refused in the same words for a wrong password, a wrong address and not existing', async ({
    startProxy,
    connect,
  }) => {
    const proxy = await startProxy({ users: [app, { ...admin, allow: ['127.0.0.2'] }] });
    const refusal = async (account) => {
      const { errno, sqlState, message } = await connect({ proxy, ...account }).catch((error) => error);
      return { errno, sqlState, message: message.replace(`'${account.user}'`, 'NAME') };
    };
    const wrongPassword = await refusal({ user: 'app', password: 'wrong' });
    expect(wrongPassword).toEqual(DENIED);
    expect(await refusal({ user: 'nobody', password: 'wrong' })).toEqual(wrongPassword);
    expect(await refusal(ACCOUNTS.admin)).toEqual(wrongPassword);
    await expect(connect({ proxy, user: 'nobody', password: '' })).rejects.toMatchObject(DENIED);
    await expect(connect({ proxy, password: '' })).rejects.toMatchObject(DENIED);
    expect(await proxy.metric('sluice_failed_logins_total')).toBe(5);
    await (await Peer.dial(proxy.port, { localAddress: '127.0.0.2' })).logIn(0, ACCOUNTS.admin);
  });

  test('can rotate its password while it stays connected', async ({ cluster, startProxy, connect }) => {
    await createUser(cluster, 'rotor', 'old');
    const proxy = await startProxy({ users: [{ name: 'rotor', password: ['new', 'old'] }] });
    const logIn = (password) => connect({ proxy, user: 'rotor', password });
    const clients = [await logIn('old'), await logIn('new')];

    await cluster.primary.query("ALTER USER rotor IDENTIFIED BY 'new'");
    await cluster.caughtUp();
    proxy.rewrite({ users: [{ name: 'rotor', password: 'new' }] });
    await proxy.reload();
    for (const client of clients) expect(await client.value('SELECT CURRENT_USER()')).toBe('rotor@%');
    await expect(logIn('old')).rejects.toMatchObject(DENIED);
  });

  test.skipIf(flavor === 'mariadb').for([
    ['required', 'secret'],
    ['disabled', 'secret'],
    ['disabled', ''],
  ])(
    'may have sha256_password, with TLS %s and the password "%s"',
    async ([mode, password], { cluster, startProxy, connect }) => {
      await createUser(cluster, 'hashed', '');
      await cluster.primary.query(`ALTER USER hashed IDENTIFIED WITH sha256_password BY '${password}'`);
      const main = { replicas: [], pool: { max: 1 }, tls: { mode } };
      const proxy = await startProxy({
        users: [{ name: 'hashed', password: ['wrong', password] }, app],
        sources: { main },
      });
      const first = await connect({ proxy, user: 'hashed', password });
      const thread = 'SELECT host FROM information_schema.processlist WHERE info IS NOT NULL';
      const before = await first.value(thread);
      // Leaving the schema takes a change of user on the same connection.
      const second = await connect({ proxy, user: 'hashed', password, database: undefined });
      expect(await second.rows(`SELECT CURRENT_USER() u, DATABASE() d, (${thread}) host`)).toEqual([
        { u: 'hashed@%', d: null, host: before },
      ]);
    },
  );

  test('whom a replica lacks reads from the primary, whatever the refusal', async ({
    cluster,
    startProxy,
    connect,
  }) => {
    const names = Array.from({ length: 8 }, (_, i) => `unlogged${i}`);
    await cluster.primary.query(`SET sql_log_bin = 0; DROP USER IF EXISTS ${names};
      CREATE USER ${names.map((name) => `${name} IDENTIFIED BY 'secret'`)}; GRANT ALL ON shop.* TO ${names}; SET sql_log_bin = 1`);
    const users = [app, ...names.map((name) => ({ name, password: 'secret' }))];
    const proxy = await startProxy({ users, sources: { main: { replicas: [cluster.replicas[0].address] } } });
    for (const user of names) {
      const client = await connect({ proxy, user, password: 'secret' });
      for (let i = 0; i < 3; i++) expect(await client.value('SELECT @@server_id')).toBe(1);
    }
    expect(proxy.logs.filter(({ msg }) => msg.startsWith('a replica refuses a login'))).toHaveLength(names.length);
  });

  test('has at most its max_connections, which others do not use up', async ({ startProxy, connect }) => {
    const proxy = await startProxy({ users: [{ ...app, max_connections: 2 }, admin] });
    const other = await connect({ proxy, ...ACCOUNTS.admin });
    const logins = await Promise.allSettled([1, 2, 3, 4].map(() => connect({ proxy })));
    expect(logins.map((login) => login.reason?.errno).sort()).toEqual([1226, 1226, undefined, undefined]);
    await expect(other.changeUser(ACCOUNTS.app)).rejects.toThrow('max_connections in [[users]]');

    const [first, second] = logins.flatMap((login) => login.value ?? []);
    await first.changeUser(ACCOUNTS.app);
    dropClient(second);
    await until(() => proxy.sluice.services.clients.size === 1);
    await connect({ proxy });
  });

  test('waits after failed logins, even with the right password', async ({ startProxy, connect }) => {
    const proxy = await startProxy({ users: [app, admin] });
    const { throttle } = proxy.sluice.services.logins;
    await connect({ proxy, ...ACCOUNTS.admin });
    for (let i = 0; i < 3; i++) await expect(connect({ proxy, password: 'wrong' })).rejects.toMatchObject(DENIED);
    expect(throttle.delayFor('127.0.0.1', 'app')).toBe(250);
    expect(throttle.delayFor('127.0.0.1', 'admin')).toBe(0);

    // Timers fire in order, however slow the machine is.
    const timer = new Promise((resolve) => setTimeout(resolve, 240, 'timer'));
    const login = connect({ proxy });
    expect(await Promise.race([timer, login])).toBe('timer');
    await login;
    expect(throttle.delayFor('127.0.0.1', 'app')).toBe(0);
  });

  test('is refused if a reload removes it while its login waits', async ({ startProxy, connect }) => {
    const proxy = await startProxy({ users: [app, admin] });
    const { logins, clients } = proxy.sluice.services;
    for (let i = 0; i < 5; i++) logins.throttle.failed('127.0.0.1', 'app');
    const served = connect({ proxy }).then((client) => client.query('DO SLEEP(5)'));
    served.catch(() => {});
    await until(() => [...clients.all()].some((session) => session.flags));
    proxy.rewrite({ users: [admin] });
    await proxy.reload();
    await expect(served).rejects.toThrow();
  });
});

describe('a change of user', () => {
  test('gives the new rights, and none of the old state', async ({ startProxy, connect }) => {
    const proxy = await startProxy({ users: [app, admin] });
    for (const options of [{}, TLS, { compress: true }]) {
      const client = await connect({ proxy, ...ACCOUNTS.admin, ...options });
      await client.query('SET @a = 1');
      await client.query('BEGIN');
      await client.query('DELETE FROM t');
      await client.changeUser({ ...ACCOUNTS.app, database: 'shop' });
      expect(await client.rows('SELECT CURRENT_USER() AS u, @a AS a, COUNT(*) AS n FROM t')).toEqual([
        { u: 'app@%', a: null, n: 3 },
      ]);
      await expect(client.query('SELECT * FROM mysql.user')).rejects.toMatchObject({ errno: 1142 });
    }
  });

  test.for([
    ['a wrong password', { user: 'admin', password: 'wrong' }, 1045],
    ['an address that is not allowed', ACCOUNTS.admin, 1045],
    ['a schema that is not granted', { ...ACCOUNTS.app, database: 'mysql' }, 1044],
  ])('that fails for %s ends the connection and its transaction', async ([, to, errno], { startProxy, connect }) => {
    const proxy = await startProxy({ users: [app, { ...admin, allow: ['10.0.0.0/8'] }] });
    const client = await connect({ proxy });
    await client.query('BEGIN');
    await client.query('UPDATE t SET v = 0');
    await expect(client.changeUser(to)).rejects.toMatchObject({ errno });
    await until(() => proxy.sluice.services.clients.size === 0);
    expect(await (await connect({ proxy })).value('SELECT v FROM t WHERE id = 1 FOR UPDATE')).toBe(10);
  });
});

describe('passthrough', () => {
  const passthrough = (more = {}) => ({ sources: { main: { passthrough: true, ...more } } });

  test('asks the primary, over TLS or RSA, and lends nothing on a name', async ({ cluster, startProxy, connect }) => {
    const guest = await createUser(cluster, 'guest', 'gäst-secret');
    const proxy = await startProxy(passthrough({ passthrough_cache: '0s' }));
    for (const way of [TLS, { allowPublicKeyRetrieval: true }]) {
      const client = await connect({ proxy, ...guest, ...way });
      expect(await client.value('SELECT CURRENT_USER()')).toBe('guest@%');
      expect(await client.value('SELECT @@server_id')).not.toBe(1);
      for (const password of ['wrong', ''])
        await expect(connect({ proxy, ...guest, ...way, password })).rejects.toMatchObject(DENIED);
    }
    const changer = await connect({ proxy, ...TLS });
    await changer.changeUser(guest);
    expect(await changer.value('SELECT CURRENT_USER()')).toBe('guest@%');
  });

  test('serves the command-line client', async ({ cluster, startProxy, scratch }) => {
    await createUser(cluster, 'guest', 'secret');
    const { port } = await startProxy(passthrough({ passthrough_cache: '0s' }));
    const login = ['--no-defaults', '-h127.0.0.1', `-P${port}`, '-uguest', '-psecret', '-BNe', 'SELECT CURRENT_USER()'];
    for (const tls of ['--ssl', '--skip-ssl'])
      expect(await scratch.run(await findClient(), [...login, tls])).toBe('guest@%\n');
  });

  test('takes no password in the clear', async ({ cluster, startProxy }) => {
    const guest = await createUser(cluster, 'guest', 'secret');
    const peer = await Peer.dial((await startProxy(passthrough())).port);
    peer.say(loginRequest(await peer.greeting(), 0, guest));
    while ((await peer.hear())[1] !== PERFORM_FULL_AUTHENTICATION) peer.say(Buffer.alloc(32, 1));
    peer.say(Buffer.from('secret\0'));
    await expect(peer.hear()).rejects.toMatchObject({ code: 1045 });
  });

  test('remembers a password only for passthrough_cache', async ({ cluster, startProxy, connect }) => {
    const guest = await createUser(cluster, 'guest', 'first');
    const proxy = await startProxy(passthrough());
    await connect({ proxy, ...guest, ...TLS });
    // This client cannot send its password, so only the cache lets it in.
    await connect({ proxy, ...guest });

    proxy.rewrite(passthrough({ passthrough_cache: '200ms' }));
    await proxy.reload();
    await cluster.primary.query("ALTER USER guest IDENTIFIED BY 'second'");
    const second = { proxy, user: 'guest', password: 'second', ...TLS };
    await connect(second);
    await expect(connect({ proxy, ...guest, ...TLS })).rejects.toMatchObject(DENIED);
    await cluster.primary.query("ALTER USER guest IDENTIFIED BY 'third'");
    const refused = () => connect(second).then(dropClient, (error) => error);
    expect(await until(refused)).toMatchObject(DENIED);
  });

  test('refuses every unknown name as it does a wrong password', async ({ startProxy, connect }) => {
    const proxy = await startProxy(passthrough());
    // A server may pick a plugin at random for a user that it lacks.
    for (let i = 0; i < 12; i++)
      await expect(connect({ proxy, user: `nobody${i}`, password: 'x', ...TLS })).rejects.toMatchObject(DENIED);
  });

  test("is no way around a listed user's limits", async ({ startProxy, connect, direct }) => {
    const proxy = await startProxy({ ...passthrough(), users: [{ ...app, allow: ['10.0.0.0/8'] }] });
    // Servers take the quotes off a name.
    expect(await (await direct({ user: "'app'" })).value('SELECT CURRENT_USER()')).toBe('app@%');
    for (const user of ['app', "'app'", 'app ', 'APP'])
      await expect(connect({ proxy, user, ...TLS })).rejects.toMatchObject(DENIED);
  });

  test('closes its users when it is turned off', async ({ cluster, startProxy, connect }) => {
    const guest = await createUser(cluster, 'guest', 'secret');
    const proxy = await startProxy(passthrough());
    const client = await connect({ proxy, ...guest, ...TLS });
    proxy.rewrite(passthrough({ passthrough: false }));
    await proxy.reload();
    await expect(client.ping()).rejects.toThrow();
    await expect(connect({ proxy, ...guest, ...TLS })).rejects.toMatchObject(DENIED);
  });
});
