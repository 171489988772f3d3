// `sluice demo`, run as a user runs it.

import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { builtCli, ROOT } from '../../support/build.js';
import { expect, installation, test, until } from '../../support/fixtures.js';
import { processesMentioning } from '../../support/processes.js';

const environment = (scratch) => ({
  ...installation.server.env,
  MYSQLD: installation.server.path,
  TMPDIR: scratch.path,
  SLUICE_LISTEN: '127.0.0.1:0',
  SLUICE_ADMIN_LISTEN: '127.0.0.1:0',
});

const leftovers = (scratch) => [
  ...readdirSync(scratch.path).filter((name) => name.startsWith('sluice-')),
  ...processesMentioning(`${scratch.path}/`),
];

async function failingDemo(scratch, env = {}) {
  const node = { path: process.execPath, env: { ...environment(scratch), ...env } };
  return scratch.attempt(node, [await builtCli(), 'demo']);
}

test('npm start shows the split and serves clients, and Ctrl-C leaves nothing', async ({ scratch, connect }) => {
  await builtCli();
  const demo = scratch.spawn({ path: 'npm', env: environment(scratch) }, ['start', '--', '--traffic'], { cwd: ROOT });
  const closed = once(demo, 'close');
  let printed = '';
  for (const stream of [demo.stdout, demo.stderr]) stream.on('data', (chunk) => (printed += chunk));
  await until(() => printed.includes('Press Ctrl-C') || demo.stdout.closed, { timeout: 80_000 });

  expect(printed).toMatch(/SELECT name FROM .* Kettle +replica \d\n/);
  expect(printed).toMatch(/UPDATE products .* OK +primary\n +SELECT stock .* 11 +(replica \d|primary)\n/);
  expect(printed).toMatch(/START TRANSACTION +OK +primary\n +SELECT .* 2 +primary\n +INSERT .* OK +primary\n/);
  expect(printed).toMatch(/sluice: primary .* 3 +primary\n/);

  const [, page] = /Status page: (\S+)/.exec(printed);
  expect(await (await fetch(page)).text()).toContain('<title>Sluice</title>');
  await until(async () => (await (await fetch(`${page}api/status`)).json()).statements.on_replicas > 20);

  const [command, port] = /(?<=Connect with:\n\n).* -P (\d+) .*/.exec(printed);
  const count = await scratch.run({ path: 'sh' }, ['-c', `${command} -BN -e 'SELECT COUNT(*) FROM products'`]);
  expect(count).toMatch(/^3$/m);
  expect(leftovers(scratch)).not.toEqual([]);

  const client = await connect({ port: Number(port) });
  await client.query('BEGIN');
  await client.query('DELETE FROM orders');
  // As a terminal does it: to npm, and to all that npm started.
  process.kill(-demo.pid, 'SIGINT');
  await closed;
  expect(printed).toContain('Stopped.');
  expect(printed).not.toContain('A demo client failed');
  expect(leftovers(scratch)).toEqual([]);
});

test('a port in use is named, with the way to choose another', async ({ scratch }) => {
  const squatter = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => squatter.close());
  await once(squatter, 'listening');
  const { port } = squatter.address();

  const { code, output } = await failingDemo(scratch, { SLUICE_LISTEN: `127.0.0.1:${port}` });
  expect(code).toBe(1);
  expect(output).toContain(`port ${port} is already in use; choose another, as in SLUICE_LISTEN=`);
  expect(output).not.toMatch(/^\s+at /m);
  expect(leftovers(scratch)).toEqual([]);
});

test('a proxy.toml with servers of its own is refused, and they get no write', async ({ scratch, cluster }) => {
  const shipped = readFileSync(join(ROOT, 'proxy.toml'), 'utf8');
  const edited = shipped.replace(/^primary = .*/m, `primary = "${cluster.primary.address}"`);
  writeFileSync(join(scratch.path, 'proxy.toml'), edited);
  const before = await cluster.primary.binlogPosition();

  const { code, output } = await failingDemo(scratch);
  expect(code).toBe(1);
  expect(output).toContain(`proxy.toml names the server ${cluster.primary.address}`);
  expect(await cluster.primary.binlogPosition()).toEqual(before);
  expect(leftovers(scratch)).toEqual([]);
});

test("a proxy.toml that does not load is named, with the way to the demo's own", async ({ scratch }) => {
  writeFileSync(join(scratch.path, 'proxy.toml'), `[[users]]\nname = "app"\npassword = "\${NOT_SET}"\n`);
  const { code, output } = await failingDemo(scratch);
  expect(code).toBe(1);
  expect(output).toContain('NOT_SET');
  expect(output).toContain(`--config ${join(ROOT, 'proxy.toml')}`);
});
