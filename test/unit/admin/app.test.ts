// The HTTP listener, through real requests.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { refusalFor } from '../../../src/admin/access.js';
import { startAdmin } from '../../../src/admin/app.js';
import { Clients } from '../../../src/frontend/clients.js';
import { engineOf } from '../../../src/server/engine.js';
import { createLogger } from '../../../src/telemetry/log.js';
import { ProxyTraffic } from '../../../src/telemetry/traffic.js';
import { folderWith } from '../../support/folder.js';

async function start({ token = () => undefined, hosts = () => [], ...changes } = {}) {
  const options = {
    listen: { host: '127.0.0.1', port: 0 },
    log: createLogger('silent'),
    config: () => ({ admin: { token: token(), hosts: hosts() }, sources: new Map(), rules: [] }),
    engines: () => [engineOf({ clients: new Clients(), sources: new Map(), traffic: new ProxyTraffic() })],
    readiness: () => ({ ready: true, reasons: [] }),
    reload: vi.fn(async () => ({ ok: true, problems: [] })),
    ...changes,
  };
  const { port, close } = await startAdmin(options);
  onTestFinished(close);
  async function send(method: string, path: string, headers = {}, body = '') {
    const target = { host: '127.0.0.1', port, socketPath: options.listen.path, agent: false };
    const [response] = await once(request({ ...target, method, path, headers }).end(body), 'response');
    return { status: response.statusCode, type: response.headers['content-type'], body: await text(response) };
  }
  return { port, send, reload: options.reload, post: (headers = {}) => send('POST', '/api/reload', headers) };
}

test('metrics and probes need no token and take any Host', async () => {
  const { send } = await start({ token: () => 'secret' });
  const headers = { host: 'sluice.example' };
  expect(await send('GET', '/metrics', headers)).toEqual({
    status: 200,
    type: 'text/plain; version=0.0.4; charset=utf-8',
    body: expect.stringContaining('sluice_client_connections 0\n'),
  });
  expect((await send('GET', '/healthz', headers)).status).toBe(200);
  expect((await send('GET', '/readyz', headers)).status).toBe(200);
});

test('a proxy that is not ready says why, and is still alive', async () => {
  const { send } = await start({ readiness: () => ({ ready: false, reasons: ['no primary'] }) });
  expect(await send('GET', '/readyz')).toMatchObject({ status: 503, body: '{"ready":false,"reasons":["no primary"]}' });
  expect((await send('GET', '/healthz')).status).toBe(200);
});

test.each([
  [{}, ''],
  [{ 'content-type': 'application/json' }, ''],
  [{ 'content-type': 'application/x-www-form-urlencoded' }, 'a=b'],
])('a reload with the headers %j and the body %j runs', async (headers, body) => {
  const { send, reload } = await start();
  expect((await send('POST', '/api/reload', headers, body)).status).toBe(200);
  expect(reload).toHaveBeenCalledOnce();
});

test('a bad file is a 422 with its problems', async () => {
  const { post } = await start({ reload: async () => ({ ok: false, problems: ['proxy.toml:1:1: bad'] }) });
  expect(await post()).toMatchObject({ status: 422, body: '{"ok":false,"problems":["proxy.toml:1:1: bad"]}' });
});

test('an internal failure is a 500 that keeps its details for the log', async () => {
  const log = { error: vi.fn() };
  const { post } = await start({ log, reload: () => Promise.reject(new Error('inner detail')) });
  expect(await post()).toMatchObject({ status: 500, body: expect.not.stringContaining('inner detail') });
  expect(log.error.mock.calls[0][0].err.message).toBe('inner detail');
});

test('the current token is needed, however the path is spelled', async () => {
  let token = 'first';
  const { post, send, reload } = await start({ token: () => token });
  expect((await post()).status).toBe(401);
  expect((await send('POST', '/%61pi/reload')).status).toBe(401);
  token = 'second';
  expect((await post({ authorization: 'Bearer first' })).status).toBe(401);
  expect(reload).not.toHaveBeenCalled();
  expect((await post({ authorization: 'bearer second' })).status).toBe(200);
});

test('off loopback, the API is closed until there is a token', () => {
  const headers = { host: '10.0.0.5:6080', authorization: 'Bearer secret' };
  expect(refusalFor(headers, { local: false, token: undefined, hosts: [] })).toMatchObject({ status: 403 });
  expect(refusalFor(headers, { local: false, token: 'secret', hosts: [] })).toBeUndefined();
});

test.each([
  [{ host: 'localhost:9999' }, 200],
  [{ host: '[::1]:6080' }, 200],
  [{ host: 'Sluice.internal' }, 200],
  [{ host: 'localhost:6080', origin: 'http://localhost:6080' }, 200],
  [{ host: 'other.example' }, 403],
  [{ host: 'other.example', origin: 'http://other.example' }, 403],
  [{ host: '127.0.0.1.other.example' }, 403],
  [{ host: 'localhost:6080', origin: 'http://localhost:3000' }, 403],
  [{ origin: 'https://other.example' }, 403],
  [{ origin: 'null' }, 403],
])('the API answers %j with %i', async (headers, status) => {
  const { post, reload } = await start({ hosts: () => ['sluice.internal'] });
  expect((await post(headers)).status).toBe(status);
  expect(reload).toHaveBeenCalledTimes(status === 200 ? 1 : 0);
});

test('the page is behind the same checks, and asks for the token itself', async () => {
  const { send } = await start({ token: () => 'secret' });
  expect(await send('GET', '/')).toMatchObject({ status: 401, type: 'text/html; charset=utf-8' });
  expect((await send('GET', '/', { authorization: 'Bearer secret' })).status).toBe(200);
  expect(await send('GET', '/', { host: 'other.example' })).toMatchObject({
    status: 403,
    body: expect.stringContaining('admin.hosts'),
  });
});

test('every route is in the OpenAPI document with its answer, and needs the token', async () => {
  const { send } = await start({ token: () => 'secret' });
  const { paths } = JSON.parse((await send('GET', '/api/openapi.json', { authorization: 'Bearer secret' })).body);
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method: method.toUpperCase(), path, operation })),
  );
  const page = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');
  const documented = [...page.matchAll(/^\| `([A-Z]+ \/api\S+)`/gm)].map(([, route]) => route);
  expect(routes.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(documented.sort());
  for (const { method, path, operation } of routes) {
    expect(operation.responses[200].content['application/json'].schema.type).toBe('object');
    expect((await send(method, path.replace(/\{\w+\}/g, '1'))).status).toBe(401);
  }
});

test('the manual lists exactly the metrics that there are', async () => {
  const { body } = await (await start()).send('GET', '/metrics');
  const page = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');
  const names = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name).sort();
  expect(names(page, /^\| `(sluice_\w+)`/gm)).toEqual(names(body, /^# TYPE (\w+)/gm));
});

test('without a worker, reads are a 503 and the probes go on', async () => {
  const { send } = await start({ engines: () => [] });
  expect(await send('GET', '/api/status')).toMatchObject({ status: 503, body: expect.stringContaining('no worker') });
  expect((await send('GET', '/healthz')).status).toBe(200);
});

test('a Unix socket counts as loopback', async () => {
  const { post } = await start({ listen: { path: join(folderWith(), 'admin.sock') } });
  expect((await post()).status).toBe(200);
});

test('a port in use is a clear error', async () => {
  const { port } = await start();
  await expect(start({ listen: { host: '127.0.0.1', port } })).rejects.toThrow(`127.0.0.1:${port}: it is in use`);
});
