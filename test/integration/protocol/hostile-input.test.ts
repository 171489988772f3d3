// Text, bytes and servers that mean harm, and faults of Sluice's own: each stays with its connection.

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, onTestFinished, vi } from 'vitest';
import { ACCOUNTS } from '../../../src/sandbox/accounts.js';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import { scriptedServer } from '../../support/scripted-server.js';

describe("a server's request for a local file", () => {
  test('reaches the client only if its statement offered one', async ({ cluster, startProxy, connect }) => {
    await cluster.primary.query('SET GLOBAL local_infile = 1');
    const server = await scriptedServer(cluster.primary);
    server.answer('bait', Buffer.from('\xfbsecrets.txt', 'latin1'));
    const main = { primary: server.address, replicas: [], tls: { mode: 'disabled' } };
    const proxy = await startProxy({ sources: { main } });
    const infileStreamFactory = vi.fn(() => Readable.from([Buffer.from('4\t40\n')]));
    const statements = [
      "SELECT 'bait'",
      "UPDATE t SET v = 1 WHERE 'bait' = 'LOAD DATA LOCAL INFILE'",
      "LOAD DATA INFILE 'bait' INTO TABLE t",
      "DO 'bait'; LOAD DATA LOCAL INFILE 'rows' INTO TABLE t",
    ];
    for (const sql of statements) {
      const client = await connect({ proxy, infileStreamFactory, multipleStatements: true });
      await expect(client.query(sql)).rejects.toThrow('asks for a local file');
    }
    await expect((await connect({ proxy, infileStreamFactory })).prepare("SELECT 'bait'")).rejects.toThrow('sluice:');
    expect(infileStreamFactory).not.toHaveBeenCalled();

    const client = await connect({ proxy, infileStreamFactory });
    await client.query("LOAD DATA LOCAL INFILE 'rows' INTO TABLE t");
    expect(await client.value('SELECT v FROM t WHERE id = 4')).toBe(40);
  });
});

describe('SQL that Sluice writes', () => {
  // In GBK, 0xBF takes the byte after it, and the UTF-8 of 縗 ends in a byte that does the same.
  const TEXTS = ["'; DELETE FROM shop.t; -- ", '\\', "\\'", '"', '`', "縗\\', @x = '", '*/ \0\n', '', 'DEFAULT', '1e3'];
  const SCHEMA = '縗\\\'`"; -- x';
  const MODES = ['', 'NO_BACKSLASH_ESCAPES', 'ANSI', 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH'];
  if (flavor === 'mariadb') MODES.push('ORACLE', 'EMPTY_STRING_IS_NULL,MSSQL');
  const hex = (text) => `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;

  test('keeps text as text under every sql_mode and character set', async ({
    cluster,
    startProxy,
    connect,
    direct,
    scratch,
  }) => {
    // Few system variables take any text. This one takes the name of any folder; on MySQL, one without backslashes.
    const folder = join(scratch.path, `${SCHEMA}', @x = '\\`.replaceAll('\\', flavor === 'mysql' ? '' : '\\'));
    mkdirSync(folder);
    const quoted = `\`${SCHEMA.replaceAll('`', '``')}\``;
    await cluster.primary.query(`CREATE DATABASE IF NOT EXISTS ${quoted}`);
    onTestFinished(() => cluster.primary.query(`DROP DATABASE ${quoted}`).then(() => {}));
    const users = [{ name: 'admin', password: ACCOUNTS.admin.password }];
    const proxy = await startProxy({ users, sources: { main: { replicas: [], pool: { max: 1 } } } });
    const login = { ...ACCOUNTS.admin, multipleStatements: true };
    const neighbour = await connect({ proxy, ...login });

    for (const [mode, charset] of MODES.flatMap((mode) => ['utf8mb4', 'gbk'].map((charset) => [mode, charset]))) {
      const observe = async (client, between) => {
        await client.query(`SET NAMES ${charset}, sql_mode = '${mode}'`);
        await client.query(`SET ${TEXTS.map((text, i) => `@v${i} = ${hex(text)}`)}, @\`'\\";\` = 1`);
        await client.query("SET @gbk = _gbk X'bf5c27', @bytes = X'bf27'");
        await client.query(`SET innodb_tmpdir = ${hex(folder)}`);
        const names = [
          ...TEXTS.map((_, i) => `@v${i}`),
          '@`\'\\";`',
          '@gbk',
          '@bytes',
          '@x',
          '@@innodb_tmpdir',
          'DATABASE()',
        ];
        await between();
        const seen = await client.rows(`SELECT ${names.map((name, i) => `HEX(${name}) AS c${i}`)}`);
        await client.end();
        return seen;
      };
      // The neighbour takes the only connection, and leaves another way of reading SQL on it.
      const other = `NAMES ${charset === 'gbk' ? 'sjis' : 'gbk'}, sql_mode = '${mode ? '' : 'NO_BACKSLASH_ESCAPES'}'`;
      const through = await observe(await connect({ proxy, ...login, database: SCHEMA }), () =>
        neighbour.query(`SET ${other}`),
      );
      expect(through, `${mode} in ${charset}`).toEqual(
        await observe(await direct({ ...login, database: SCHEMA }), () => {}),
      );
    }
    expect(proxy.sluice.services.sources.get('main').primary.pool.stats.opened).toBe(1);
    expect(await cluster.primary.value('SELECT COUNT(*) FROM shop.t')).toBe(3);
  });
});

test('passwords and literals reach no log, metric or API', async ({ startProxy, connect, cluster }) => {
  const rules = [
    { name: 'refuse', when: { kind: 'delete' }, route: 'deny' },
    { name: 'watch', when: { kind: 'select' }, route: 'deny', dry_run: true },
    { name: 'hurry', when: { sql: 'sleep' }, timeout: '20ms' },
  ];
  const proxy = await startProxy({ rules, log: { level: 'debug' }, sources: { main: { passthrough: true } } });
  const ssl = { rejectUnauthorized: false };
  for (const user of ['app', 'nobody']) await connect({ proxy, user, password: 'wrong-secret', ssl }).catch(() => {});
  await connect({ proxy, ...ACCOUNTS.admin, ssl });
  const client = await connect({ proxy });
  await cluster.primary.query('CREATE VIEW shop.bumps AS SELECT shop.bump() AS v');
  await cluster.caughtUp();
  const statements = [
    "SELECT 'a-secret', 987654321, X'736563726574' /* comment-secret */",
    'SELECT "quoted-secret"',
    "/* sluice: replica */ SELECT v, 'retried-secret' FROM bumps",
    "DELETE FROM t WHERE v = 'denied-secret'",
    "SELECT SLEEP(5), 'slow-secret'",
    "SELEKT 'syntax-secret'",
    "SELECT 'open-secret",
    "INSERT INTO t VALUES (987654321, 'value-secret')",
    "SET @a = 'variable-secret'",
    "SET time_zone = 'zone-secret'",
    "CREATE USER x IDENTIFIED BY 'account-secret'",
    "PREPARE s FROM 'SELECT ''dynamic-secret'''",
  ];
  for (const sql of statements) await client.query(sql).catch(() => {});
  await client.execute('SELECT ?', ['parameter-secret']);
  proxy.rewrite({ users: [{ name: 'app', pasword: 'misspelt-secret' }] });

  const pages = [await proxy.http('/api/reload', { method: 'POST' }), await proxy.http('/metrics')];
  const { paths = {} } = await (await proxy.http('/api/openapi.json')).json();
  for (const [path, methods] of Object.entries(paths)) if (methods.get) pages.push(await proxy.http(path));
  const exposed = JSON.stringify(proxy.logs) + (await Promise.all(pages.map((page) => page.text()))).join('\n');
  for (const told of ['login refused', 'a rule denied', 'trying again', 'pasword']) expect(exposed).toContain(told);
  expect(exposed.match(/.{0,80}(-secret|\b987654321\b|736563726574)/g)).toBeNull();
});

test('a fault in one connection ends that one alone', async ({ startProxy, connect }) => {
  const proxy = await startProxy({ sources: { main: { replicas: [], pool: { max: 2 } } } });
  const { clients, sources } = proxy.sluice.services;
  const bystander = await connect({ proxy });
  await bystander.query('BEGIN');
  await bystander.query('UPDATE t SET v = 11 WHERE id = 1');

  // Before a connection is borrowed, while it is made ready, and while the answer is relayed.
  const places = [
    ({ session }) => [session, 'onSource'],
    ({ session }) => [session.pinned, 'on'],
    ({ link }) => [link, 'flush'],
  ];
  for (const place of places) {
    const victim = await connect({ proxy });
    vi.spyOn(...place(clients.get(victim.threadId))).mockImplementation(() => {
      throw new TypeError('planted');
    });
    await expect(victim.query('SELECT v FROM t')).rejects.toThrow();
    await until(() => clients.size === 1);
  }
  expect(proxy.logs.filter(({ err }) => err?.message === 'planted')).toHaveLength(places.length);
  await bystander.query('COMMIT');
  expect(await (await connect({ proxy })).value('SELECT v FROM t WHERE id = 1')).toBe(11);
  await until(() => sources.get('main').primary.pool.load === 0);
});
