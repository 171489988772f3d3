// What clients see when accounts, grants and passwords change, through Sluice or on the server itself.

import { describe, onTestFinished } from 'vitest';
import { scrambleResponse } from '../../../src/protocol/auth-plugins.js';
import * as p from '../../../src/protocol/constants.js';
import { encodeLoginRequest } from '../../../src/protocol/handshake.js';
import { ACCOUNTS } from '../../../src/sandbox/accounts.js';
import { ADMIN, createUser, listed } from '../../support/accounts.js';
import { expect, flavor, installation, until } from '../../support/fixtures.js';
import { loginHeader, Peer } from '../../support/peer.js';
import { answersFromReplica, quickChecks } from '../../support/reading.js';
import { errorOf, pinned, test, withPool } from '../../support/sharing.js';
import { lock, setGlobal } from '../../support/topology.js';

const ER_ACCESS_DENIED_ERROR = 1045;
const ER_TABLEACCESS_DENIED_ERROR = 1142;
const ER_MUST_CHANGE_PASSWORD = 1820;
const mysql = flavor === 'mysql';
const TLS = { ssl: { rejectUnauthorized: false } };
const READ = 'SELECT v FROM shop.t WHERE id = 1';
const passwordSql = (password) => (mysql ? `'${password}'` : `PASSWORD('${password}')`);

describe.each(['global', 'eventual'])('under %s', (consistency) => {
  test.for(['through Sluice', 'on the primary'])(
    'a right revoked %s stops working on replicas that were behind',
    async (where, { cluster, startProxy, connect, direct }) => {
      const account = {
        ...(await createUser(cluster, 'revoked', 'secret', 'SELECT, INSERT ON *.*')),
        database: undefined,
      };
      const proxy = await startProxy({
        users: [listed(account), listed(ADMIN)],
        ...quickChecks({ consistency, max_lag: '1h' }),
      });
      const readAnew = async () => errorOf((await connect({ proxy, ...account })).query(READ));
      const early = await connect({ proxy, ...account, database: 'shop' });
      await answersFromReplica(early);

      const releases = await Promise.all(cluster.replicas.map((replica) => lock(replica, 'LOCK TABLES shop.b READ')));
      await cluster.primary.query("INSERT INTO shop.b VALUES (1, '')");
      await (where === 'through Sluice' ? await connect({ proxy, ...ADMIN }) : await direct(ADMIN)).query(
        'REVOKE SELECT ON *.* FROM revoked',
      );
      if (where === 'on the primary') await until(readAnew);
      for (let i = 0; i < 4; i++) expect(await readAnew()).toBe(ER_TABLEACCESS_DENIED_ERROR);
      await Promise.all(releases.map((release) => release()));
      await cluster.caughtUp();
      for (let i = 0; i < 10; i++) expect(await readAnew()).toBe(ER_TABLEACCESS_DENIED_ERROR);
    },
  );
});

test.for([
  'DROP USER changed',
  'ALTER USER changed ACCOUNT LOCK',
  'RENAME USER changed TO renamed',
  "ALTER USER changed IDENTIFIED BY 'other'",
  `SET PASSWORD FOR changed = ${passwordSql('other')}`,
])(
  'after %s on the server, new logins are refused and connected clients go on',
  async (sql, { cluster, startProxy, connect, direct }) => {
    await cluster.primary.query('DROP USER IF EXISTS renamed');
    const account = await createUser(cluster, 'changed', 'secret', 'ALL ON *.*');
    const proxy = await startProxy({ users: [listed(account)], ...quickChecks() });
    const connected = [await direct(account), await connect({ proxy, ...account })];
    await cluster.primary.query(sql);
    expect(await until(() => errorOf(connect({ proxy, ...account })))).toBe(await errorOf(direct(account)));
    for (const client of connected) {
      await client.query('UPDATE t SET v = v + 1 WHERE id = 2');
      expect(await client.value(READ)).toBe(10);
    }
  },
);

test('a grant and a default role that are given on the server reach new logins', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const account = await createUser(cluster, 'granted', 'secret');
  const proxy = await startProxy({ users: [listed(account)], ...quickChecks() });
  const tryAnew = async (sql) => errorOf((await connect({ proxy, ...account })).query(sql));
  await cluster.primary.query(
    'DROP ROLE IF EXISTS auditor; CREATE ROLE auditor; GRANT SELECT ON mysql.* TO auditor; GRANT auditor TO granted',
  );
  for (const [change, use] of [
    ['GRANT RELOAD ON *.* TO granted', 'FLUSH LOCAL ERROR LOGS'],
    [`SET DEFAULT ROLE auditor ${mysql ? 'TO' : 'FOR'} granted`, 'SELECT COUNT(*) FROM mysql.db'],
  ]) {
    expect(await tryAnew(use)).toBeDefined();
    await cluster.primary.query(change);
    await until(async () => (await tryAnew(use)) === undefined);
  }
});

test.for([1, 3])(
  'a password pair does not lock its account, before or after the change (%i workers)',
  async (workers, { cluster, spawnProxy, connect }) => {
    const account = await createUser(cluster, 'rotated', 'old');
    if (mysql) await cluster.primary.query('ALTER USER rotated FAILED_LOGIN_ATTEMPTS 3 PASSWORD_LOCK_TIME 1');
    else {
      onTestFinished(() => cluster.primary.query('FLUSH LOCAL PRIVILEGES'));
      await setGlobal(cluster.primary, 'max_password_errors', 3);
    }
    const proxy = await spawnProxy({ proxy: { workers }, users: [{ name: 'rotated', password: ['new', 'old'] }] });
    const twelveAtOnce = () =>
      Promise.all(
        Array.from({ length: 12 }, async () => {
          const client = await connect({ proxy, ...account });
          await client.query('BEGIN');
          return client.value(READ);
        }),
      );
    expect(await twelveAtOnce()).toEqual(Array(12).fill(10));
    await cluster.primary.query("ALTER USER rotated IDENTIFIED BY 'new'");
    expect(await twelveAtOnce()).toEqual(Array(12).fill(10));
  },
);

test.for([`SET PASSWORD = ${passwordSql('second')}`, "ALTER USER 'own'@'%' IDENTIFIED BY 'second'"])(
  'a passthrough client goes on after %s',
  async (sql, { cluster, startProxy, connect }) => {
    const account = { ...(await createUser(cluster, 'own', 'first', 'ALL ON *.*')), ...TLS };
    const proxy = await startProxy(withPool({}, { passthrough: true }));
    const client = await connect({ proxy, ...account });
    await client.query(sql);
    const newcomer = await connect({ proxy, ...account, password: 'second' });
    for (const each of [newcomer, await connect({ proxy }), client]) {
      await each.query('UPDATE t SET v = v + 1 WHERE id = 2');
      expect(await each.value(READ)).toBe(10);
    }
    expect(await errorOf(connect({ proxy, ...account }))).toBe(ER_ACCESS_DENIED_ERROR);
  },
);

test('a client whose password has expired can log in to set another, and do nothing else first', async ({
  cluster,
  startProxy,
  wire,
  connect,
}) => {
  const answersOn = async (port, account) => {
    const client = await wire({ port, ...account, flags: p.CLIENT_CAN_HANDLE_EXPIRED_PASSWORDS });
    const answers = [client.login.error];
    for (const sql of [
      "SET time_zone = '+05:00'",
      READ,
      `SET PASSWORD = ${passwordSql('second')}`,
      'SELECT v, @@time_zone FROM t',
    ]) {
      const { error, rows } = await client.query(sql);
      answers.push(error ?? rows);
    }
    return answers;
  };
  const expired = async () => {
    const account = await createUser(cluster, 'expired', 'first');
    await cluster.primary.query('ALTER USER expired PASSWORD EXPIRE');
    return account;
  };
  const expected = await answersOn(cluster.primary.port, await expired());
  expect(expected).toContain(ER_MUST_CHANGE_PASSWORD);
  const account = await expired();
  const proxy = await startProxy({ users: [listed(ACCOUNTS.app), listed(account)] });
  expect(await errorOf(connect({ proxy, ...account }))).toBe(
    await errorOf(connect({ port: cluster.primary.port, ...account, allowPublicKeyRetrieval: true })),
  );
  expect(await answersOn(proxy.port, account)).toEqual(expected);

  const unlisted = await startProxy({ sources: { main: { passthrough: true } } });
  const client = await connect({
    proxy: unlisted,
    ...(await expired()),
    ...TLS,
    flags: ['CAN_HANDLE_EXPIRED_PASSWORDS'],
  });
  await client.query(`SET PASSWORD = ${passwordSql('second')}`);
  expect(await client.value('SELECT v FROM t WHERE id = 1')).toBe(10);
  expect(await pinned(unlisted, 'password')).toBe(1);
});

describe('a login', () => {
  const answer = (peer, { user }, plugin, response) =>
    peer.say(
      encodeLoginRequest(loginHeader(), { user: Buffer.from(user), response, schema: Buffer.from('shop'), plugin }),
    );

  test("may send one zero byte for an empty password, as Oracle's library does", async ({ cluster, startProxy }) => {
    const account = await createUser(cluster, 'open', '');
    const peer = await Peer.dial((await startProxy({ users: [listed(account)] })).port);
    answer(peer, account, (await peer.greeting()).plugin, Buffer.of(0));
    expect((await peer.hear())[0]).toBe(p.OK_HEADER);
  });

  // MySQL 8 and later greet with another plugin.
  test.runIf(mysql && installation.version.number >= 80000).for([
    ['repeats the name and waits', 'caching_sha2_password', () => Buffer.alloc(0)],
    ['repeats the name and answers natively', 'caching_sha2_password', (native) => native],
    ['names no plugin', '', (native) => native],
    ['names its own and waits', 'mysql_native_password', () => Buffer.alloc(0)],
  ])('with only the native plugin is asked for that if it %s', async ([, plugin, respond], { proxy }) => {
    const peer = await Peer.dial(proxy.port);
    const native = scrambleResponse('mysql_native_password', ACCOUNTS.app.password, (await peer.greeting()).scramble);
    answer(peer, ACCOUNTS.app, plugin, respond(native));
    expect((await peer.hear()).toString('latin1')).toContain('mysql_native_password');
    peer.say(native);
    expect((await peer.hear())[0]).toBe(p.OK_HEADER);
  });

  test("may offer only RSA ciphers to Sluice's own certificate", async ({ connect }) => {
    for (const ciphers of ['ECDHE-RSA-AES256-GCM-SHA384', 'AES128-GCM-SHA256']) {
      const client = await connect({ ssl: { rejectUnauthorized: false, maxVersion: 'TLSv1.2', ciphers } });
      expect(await client.value(READ)).toBe(10);
    }
  });
});
