import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import * as p from '../../../src/protocol/constants.js';
import { expect, flavor, until } from '../../support/fixtures.js';
import { errorOf, test } from '../../support/sharing.js';
import { bytes, int, Wire } from '../../support/wire.js';

const query = (sql) => bytes([p.COM_QUERY], sql);

const CLIENTS = {
  'EOF packets': 0,
  'EOF packets and session tracking': p.CLIENT_SESSION_TRACK,
  'no EOF packets': p.CLIENT_DEPRECATE_EOF,
  'no EOF packets and session tracking': p.CLIENT_DEPRECATE_EOF | p.CLIENT_SESSION_TRACK,
};

for (const [name, flags] of Object.entries(CLIENTS)) {
  test(`a client with ${name} gets the packets that the primary sends`, async ({ cluster, proxy, wire }) => {
    await cluster.primary.query('CREATE PROCEDURE shop.give(OUT x INT) BEGIN SELECT 1; SET x = 7; END');
    const transcript = async (port) => {
      const client = await wire({ port, flags: flags | p.CLIENT_MULTI_STATEMENTS });
      const log = [client.login];
      const note = async (label, answer) => {
        await answer;
        log.push([label, ...client.packets.map((packet) => packet.toString('hex'))]);
      };
      for (const sql of [
        'SELECT * FROM t WHERE id > 0',
        'SELECT * FROM t WHERE id = 99',
        'SELECT nothing FROM t',
        'UPDATE t SET v = v WHERE id = 1',
        "SET time_zone = '+01:00'",
        'SET character_set_results = latin1',
        'SET max_sort_length = 100',
        'USE other',
        'USE shop',
        "SET sql_mode = 'NO_BACKSLASH_ESCAPES'",
        'SELECT 1',
        "SET sql_mode = ''",
        'BEGIN',
        'SAVEPOINT a',
        'SELECT v FROM t WHERE id = 1',
        'COMMIT',
        'START TRANSACTION READ ONLY',
        'SELECT v FROM t WHERE id = 1',
        'DELETE FROM t',
        'COMMIT',
        'SELECT 1; DO 2; SELECT 3',
        'SELECT 1; SELECT nothing; SELECT 3',
        'CALL two()',
        '',
        'DO 0',
      ]) {
        await note(sql, client.query(sql));
      }
      await note('ping', client.command(p.COM_PING));
      await note('init db', client.command(p.COM_INIT_DB, 'shop'));
      await note('unknown schema', client.command(p.COM_INIT_DB, 'nowhere'));
      await note('field list', client.list(p.COM_FIELD_LIST, 't\0'));
      await note('set option', client.command(p.COM_SET_OPTION, int(p.MYSQL_OPTION_MULTI_STATEMENTS_OFF, 2)));
      await note('a batch, now refused', client.query('SELECT 1; SELECT 2'));

      const { id } = await client.prepare('SELECT v FROM t WHERE id >= ?');
      log.push(client.packets.slice(1).map((packet) => packet.toString('hex')));
      await note('execute', client.execute(id, ['2']));
      await note('cursor', client.execute(id, ['2'], { cursor: true }));
      for (let i = 0; i < 3; i++) await note('fetch', client.fetch(id, 1));
      await note('statement reset', client.command(p.COM_STMT_RESET, int(id, 4)));
      const results = await client.execute((await client.prepare('CALL give(?)')).id, ['0']);
      log.push(['out parameters', results.map(({ rows, status }) => [rows, status])]);
      await note('reset', client.command(p.COM_RESET_CONNECTION));
      await note('after the reset', client.query('SELECT DATABASE(), @@time_zone, @@character_set_client'));
      return log;
    };
    expect(await transcript(proxy.port)).toEqual(await transcript(cluster.primary.port));
  });
}

test('the greeting has the version that the primary reports', async ({ cluster, proxy, wire }) => {
  const client = await wire({ port: proxy.port });
  expect(client.version).toBe((await wire({ port: cluster.primary.port })).version);
  expect(client.version).toContain(await client.value('SELECT VERSION()'));
});

for (const plugin of ['mysql_native_password', 'caching_sha2_password']) {
  test(`a client logs in with ${plugin}, and only with its password`, async ({ proxy, wire }) => {
    expect(await (await wire({ port: proxy.port, plugin })).value('SELECT 1')).toBe('1');
    expect((await wire({ port: proxy.port, plugin, password: 'wrong' })).login.error).toBe(1045);
  });
}

test('a client that may not fetch keys logs in while the server has a cold cache', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy({ sources: { main: { tls: { mode: 'disabled' } } } });
  await cluster.primary.query('FLUSH PRIVILEGES');
  await cluster.caughtUp();
  const client = await connect({ proxy, allowPublicKeyRetrieval: false });
  expect(await client.value('SELECT COUNT(*) FROM t')).toBe(3);
  expect(await client.rows("SHOW STATUS LIKE 'Ssl_cipher'")).toMatchObject([{ Value: '' }]);
});

test("a login is refused with the server's own number", async ({ cluster, startProxy, connect, direct }) => {
  const { admin, app } = cluster.accounts;
  const unknown = { user: 'unknown_to_servers', password: 'secret' };
  const proxy = await startProxy({
    users: [admin, app, unknown].map(({ user, password }) => ({ name: user, password })),
  });
  for (const [options, number] of [
    [{ password: 'wrong' }, 1045],
    [{ ...admin, database: 'nowhere' }, 1049],
    [{ database: 'mysql' }, 1044],
    [unknown, await errorOf(direct(unknown))],
  ]) {
    expect(await errorOf(connect({ proxy, ...options }))).toBe(number);
  }
});

test('a schema that was dropped is refused although a pooled connection is still in it', async ({
  cluster,
  connect,
}) => {
  await (await connect({ database: 'other' })).query('DO 1');
  await cluster.primary.query('DROP DATABASE other');
  await until(async () => (await errorOf(connect({ database: 'other' }))) === 1049);
});

test('pipelined commands are answered in order, whichever server each goes to', async ({ proxy, wire }) => {
  const client = await wire({ port: proxy.port, flags: p.CLIENT_MULTI_STATEMENTS });
  const insert = 'INSERT INTO t (v) VALUES (0)';
  client.send(
    query(`${insert}; ${insert}; ${insert}`),
    query('SELECT COUNT(*) FROM t'),
    query(insert),
    [p.COM_PING],
    query('SELECT 9'),
  );
  const more = (await client.results()).map(({ insertId, status }) => [
    insertId,
    status & p.SERVER_MORE_RESULTS_EXISTS,
  ]);
  expect(more).toEqual([
    [4, 8],
    [5, 8],
    [6, 0],
  ]);
  expect(await client.results()).toMatchObject([{ rows: [['6']] }]);
  expect(await client.results()).toMatchObject([{ insertId: 7 }]);
  expect(await client.results()).toMatchObject([{ affected: 0 }]);
  expect(await client.results()).toMatchObject([{ rows: [['9']] }]);
});

test('commands sent just before COM_QUIT and a half-close are still run', async ({ cluster, proxy, wire }) => {
  const client = await wire({ port: proxy.port });
  client.send(query('DO SLEEP(0.05)'), query('INSERT INTO t (v) VALUES (77)'), [p.COM_QUIT]);
  client.socket.end();
  await client.results();
  expect(await client.results()).toMatchObject([{ affected: 1 }]);
  expect(await cluster.primary.value('SELECT COUNT(*) FROM shop.t WHERE v = 77')).toBe(1);
});

test('statistics come from the primary, and an unsupported command gets an error', async ({ proxy, wire }) => {
  const client = await wire({ port: proxy.port });
  client.send([p.COM_STATISTICS]);
  client.begin();
  expect(String(await client.read())).toMatch(/^Uptime: \d+/);
  const COM_BINLOG_DUMP = 0x12;
  expect(await client.command(COM_BINLOG_DUMP)).toMatchObject({
    error: 1047,
    message: expect.stringMatching(/^sluice: .*0x12/),
  });
  expect(await client.command(p.COM_STMT_EXECUTE, [1])).toMatchObject({ error: 1835 });
  expect(await client.value('SELECT 1')).toBe('1');
});

test("LOAD DATA LOCAL loads the client's file", async ({ connect }) => {
  const client = await connect();
  const lines = Array.from({ length: 600 }, (_, i) => `${i}\n`.repeat(50));
  const sql = 'LOAD DATA LOCAL INFILE "rows" INTO TABLE t (v)';
  const [{ affectedRows }] = await client.query({
    sql,
    infileStreamFactory: () => Readable.from(lines.map(Buffer.from)),
  });
  expect(affectedRows).toBe(30_000);
  expect(await client.value('SELECT COUNT(*) FROM t')).toBe(30_003);
});

test('payloads around 16 MiB and of 20 MiB arrive whole, each way, as text and prepared', async ({ connect }) => {
  const client = await connect();
  const echo = "SELECT ''";
  // The payloads that these make are a statement, an execute, a text row and a binary row of exactly 0xFFFFFF bytes.
  const overheads = [echo.length + 1, 18, 4, 6];
  for (const size of [...overheads.map((overhead) => p.MAX_PAYLOAD_LENGTH - overhead), 20 * 2 ** 20]) {
    const text = randomBytes(size / 2 + 1)
      .toString('hex')
      .slice(0, size);
    const [[[asText]]] = await client.query({ sql: `SELECT '${text}'`, rowsAsArray: true });
    const [[[asPrepared]]] = await client.execute({ sql: 'SELECT ?', rowsAsArray: true }, [text]);
    expect([String(asText) === text, String(asPrepared) === text]).toEqual([true, true]);
  }
});

test('a compressed client with an auth switch reads 1,000 rows, then pings', async ({ proxy, wire, connect }) => {
  const plugin = flavor === 'mysql' ? 'mysql_native_password' : 'caching_sha2_password';
  const client = await wire({ port: proxy.port, flags: p.CLIENT_COMPRESS, plugin });
  expect(client.switchedTo).toBe(plugin);
  const sql = `SELECT REPEAT(SHA2(RAND(), 256), 5) FROM ${[...'abcdefg'].map((alias) => `t ${alias}`).join(', ')} LIMIT 1000`;
  expect((await client.query(sql)).rows).toHaveLength(1000);
  expect(await client.command(p.COM_PING)).toMatchObject({ affected: 0 });

  const driver = await connect({ compress: true });
  const blob = randomBytes(3 * 2 ** 20);
  await driver.execute('INSERT INTO b VALUES (1, ?)', [blob]);
  expect((await driver.value('SELECT d FROM b')).equals(blob)).toBe(true);
});

test('a change of user clears the session and takes the new account', async ({ cluster, startProxy, connect }) => {
  const { admin, app } = cluster.accounts;
  const proxy = await startProxy({ users: [admin, app].map(({ user, password }) => ({ name: user, password })) });
  const client = await connect({ proxy });
  await client.query("SET @a = 1, time_zone = '+05:00'");
  await client.query('BEGIN');
  await client.query('DELETE FROM t');
  await client.changeUser({ ...admin, database: 'other' });
  const [row] = await client.rows('SELECT @a a, @@time_zone z, DATABASE() d, CURRENT_USER() u, COUNT(*) n FROM shop.t');
  expect(row).toEqual({ a: null, z: 'SYSTEM', d: 'other', u: expect.stringMatching(/^admin@/), n: 3 });
});

test.runIf(flavor === 'mariadb')(
  "MariaDB's pipelined prepare-and-execute and bulk execute work",
  async ({ proxy, wire }) => {
    const client = await wire({ port: proxy.port, extendedFlags: p.MARIADB_CLIENT_STMT_BULK_OPERATIONS });
    const LAST = 0xffffffff;
    client.send(bytes([p.COM_STMT_PREPARE], 'INSERT INTO t (v) VALUES (?)'), Wire.execution(LAST, ['1']));
    const { id } = await client.prepared();
    expect(await client.results()).toMatchObject([{ affected: 1 }]);

    const rows = [5, 6, 7].map((value) => bytes([0], int(value, 4)));
    const bulk = (types) =>
      client.command(p.COM_STMT_BULK_EXECUTE, bytes(int(id, 4), int(types.length && 128, 2), types, ...rows));
    expect(await bulk([p.MYSQL_TYPE_LONG, 0])).toMatchObject({ affected: 3 });
    // Another client's prepare replaces the server's statement, which then has no types.
    await (await wire({ port: proxy.port })).prepare('INSERT INTO t (v) VALUES (?)');
    expect(await bulk([])).toMatchObject({ affected: 3 });
    expect(await client.value('SELECT SUM(v) FROM t WHERE id > 3')).toBe('37');

    client.send(bytes([p.COM_STMT_PREPARE], 'SELEKT'), Wire.execution(LAST));
    expect(await client.prepared()).toMatchObject({ error: 1064 });
    expect(await client.results()).toMatchObject([{ error: 1243 }]);
  },
);
