// The HTTP API and `sluice status`, on a proxy with real clients.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { apiOf } from '../../support/api.js';
import { builtCli } from '../../support/build.js';
import { expect, test, until } from '../../support/fixtures.js';

test('clients show what they hold, and closing one rolls it back', async ({ cluster, proxy, connect }) => {
  const api = apiOf(proxy);
  const [holder, locker, blocked] = [await connect(), await connect(), await connect()];
  await holder.query('BEGIN');
  await holder.query('UPDATE t SET v = 0 WHERE id = 1');
  await locker.query("SELECT GET_LOCK('api', 0)");
  const update = blocked.query('UPDATE t SET v = v + 1 WHERE id = 1');

  const running = await until(async () => (await api('GET /clients?state=running')).clients[0]);
  expect(running).toMatchObject({ id: blocked.threadId, statement: 'update t set v = v + ? where id = ?' });
  const common = { user: 'app', address: '127.0.0.1', schema: 'shop', servers: [cluster.primary.address] };
  expect((await api('GET /clients?pinned=true')).clients).toMatchObject([
    { ...common, state: 'idle_in_transaction', pins: ['transaction'], transaction_seconds: expect.any(Number) },
    { ...common, state: 'idle', pins: ['named_lock'], transaction_seconds: null },
  ]);
  expect(await api('GET /clients?user=app&limit=1')).toMatchObject({ total: 3, clients: [{ id: holder.threadId }] });
  expect((await api('GET /clients?user=other')).total).toBe(0);

  expect((await api(`DELETE /clients/${holder.threadId}`)).status).toBe(200);
  await update;
  expect(await blocked.value('SELECT v FROM t WHERE id = 1')).toBe(11);
  await expect(holder.query('COMMIT')).rejects.toThrow();
});

test('a drained replica gets no reads and loses its connections, until restored', async ({
  cluster,
  startProxy,
  connect,
}) => {
  const proxy = await startProxy();
  const api = apiOf(proxy);
  const client = await connect({ proxy });
  const [drained, other] = cluster.replicas;
  const path = `/sources/main/servers/${drained.address}`;
  const readsOn = async ({ serverId }) => (await client.value('SELECT @@server_id')) === serverId;
  await until(() => readsOn(drained));

  expect(await api(`POST ${path}/drain`)).toMatchObject({ status: 200, state: 'drained' });
  await proxy.reload();
  for (let i = 0; i < 10; i++) expect(await readsOn(other)).toBe(true);
  await until(async () => (await proxy.metric('sluice_pool_connections', { server: drained.address })) === 0);
  expect(await proxy.metric('sluice_server_drained')).toBe(1);
  expect((await api(`POST ${path}/restore`)).status).toBe(200);
  await until(() => readsOn(drained));
});

test('rules, explain and the configuration follow a reload, and show no secret', async ({ startProxy, connect }) => {
  const proxy = await startProxy();
  const api = apiOf(proxy);
  const asked = { sql: 'SELECT v FROM t', schema: 'shop' };
  expect(await api('POST /explain', asked)).toMatchObject({ route: 'replica', source: 'main', rule: null });
  const users = [
    { name: 'app', password: ['app-secret', 'next-secret'] },
    { name: 'bi', password: 'bi-secret', backend: { main: { user: 'app', password: 'app-secret' } } },
  ];
  const rules = [{ name: 'constructor', when: { table: 'shop.t' }, route: 'primary' }];
  proxy.rewrite({ users, rules });
  expect(await api('POST /reload')).toMatchObject({ ok: true });
  expect((await api('GET /rules')).rules).toMatchObject([{ hits: 0 }]);
  await (await connect({ proxy })).query(asked.sql);
  expect(await api('POST /explain', asked)).toMatchObject({ route: 'primary', reason: 'rule', rule: 'constructor' });
  expect((await api('GET /rules')).rules).toMatchObject([{ when: { table: ['shop.t'] }, route: 'primary', hits: 1 }]);

  proxy.rewrite({ users, admin: { token: 'token-secret' } });
  await proxy.reload();
  const text = await (await proxy.http('/api/config', { headers: { authorization: 'Bearer token-secret' } })).text();
  expect(text).not.toContain('-secret');
  expect(JSON.parse(text)).toMatchObject({
    admin: { listen: '127.0.0.1:0', token: '(hidden)' },
    users: [{ name: 'app' }, { backend: { main: { user: 'app' } } }],
    sources: { main: { max_lag: 5000, pool: { max: 50 } } },
  });
});

test('a bad request is told its cause, and changes nothing', async ({ cluster, proxy }) => {
  const api = apiOf(proxy);
  for (const [route, status, cause, body] of [
    ['GET /sources/nope', 404, 'the sources are main'],
    ['POST /sources/main/servers/db9:3306/drain', 404, cluster.primary.address],
    [`POST /sources/main/servers/${cluster.primary.address}/drain`, 409, 'is the primary'],
    ['POST /sources/main/pause?wait=5', 400, 'without a unit'],
    ['POST /sources/main/pause?wiat=5s', 400, 'wiat'],
    ['GET /digests?sort=speed', 400, 'total_ms'],
    ['DELETE /clients/7', 404, 'no client has the id 7'],
    ['POST /explain', 400, 'sql', {}],
    ['POST /explain', 400, 'the users are app', { sql: 'SELECT 1', user: 'nobody' }],
    ['POST /explain', 400, 'IP address', { sql: 'SELECT 1', client: 'here' }],
    ['GET /reload', 404, 'openapi.json'],
  ]) {
    expect(await api(route, body), route).toEqual({ status, error: expect.stringContaining(cause) });
  }
  expect((await api('GET /sources')).sources).toMatchObject([{ paused: false, writable: true }]);
});

test('explain reads its body as JSON, whatever the content type says', async ({ proxy }) => {
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const post = async (body) => (await proxy.http('/api/explain', { method: 'POST', headers, body })).json();
  expect(await post('{"sql": "SELECT 1"}')).toMatchObject({ route: 'replica' });
  expect(await post('SELECT 1')).toEqual({ error: expect.stringContaining('{"sql": "SELECT 1"}') });
});

test('sluice status prints the overview, given a file or a URL', async ({ cluster, startProxy, connect, scratch }) => {
  const status = async (...args) => scratch.attempt({ path: process.execPath }, [await builtCli(), 'status', ...args]);
  const admin = { listen: join(scratch.path, 'admin.sock'), token: 'secret' };
  const client = await connect({ proxy: await startProxy({ admin }) });
  await client.query('SELECT v AS `a\x1b[2J` FROM t');
  await client.query("SELECT GET_LOCK('status', 0)");
  const file = `[admin]\nlisten = "./admin.sock"\ntoken = "secret"\n[[users]]\npassword = "\${NOT_SET}"\n`;
  writeFileSync(join(scratch.path, 'proxy.toml'), file);

  const { code, output } = await status();
  expect(output).toContain('2, 50% off the primary');
  expect(output).toMatch(new RegExp(`^${cluster.primary.address} +primary +serving +1 +0 +1 `, 'm'));
  expect(output).toMatch(/^function +1 +50 /m);
  expect(output).toContain('select v as a\ufffd[2j from t');
  expect(output).toMatch(new RegExp(`^${client.threadId} +app +127.0.0.1 +idle +named_lock$`, 'm'));
  expect(code).toBe(0);

  const other = await startProxy({ admin: { token: 'secret' } });
  const url = ['--url', `http://127.0.0.1:${other.adminPort}`];
  const [json, refused] = await Promise.all([status(...url, '--json', '--token', 'secret'), status(...url)]);
  expect(JSON.parse(json.output)).toMatchObject({ ready: true, sources: [{ name: 'main' }], digests: [] });
  expect(refused).toEqual({ code: 1, output: expect.stringContaining('SLUICE_ADMIN_TOKEN') });
  expect((await status('--url', `http://127.0.0.1:${other.port}`)).output).toContain('does not speak HTTP');
  await other.stop();
  expect(await status(...url)).toEqual({ code: 1, output: expect.stringContaining('no answer from') });
});
