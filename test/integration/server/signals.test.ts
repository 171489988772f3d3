// `sluice start` as a process: signals, the drain at shutdown, and a shortage of file descriptors.

import { builtCli } from '../../support/build.js';
import { expect, test, until } from '../../support/fixtures.js';
import { Peer } from '../../support/peer.js';

const running = (cluster, text: string) =>
  cluster.primary.value('SELECT COUNT(*) FROM information_schema.processlist WHERE info = ?', [text]);

test('SIGHUP reloads, and SIGTERM lets work finish before exit 0', async ({ spawnProxy, connect, direct, cluster }) => {
  const proxy = await spawnProxy({ limits: { login_timeout: '10m' }, proxy: { drain_timeout: '10m' } });
  proxy.child.kill('SIGHUP');
  await until(() => proxy.metric('sluice_config_reloads_total', { result: 'success' }));

  const [idle, waiting, writing] = await Promise.all([1, 2, 3].map(() => connect({ proxy })));
  const silent = await Peer.dial(proxy.port);
  await silent.greeting();
  const locker = await direct();
  await locker.query("DO GET_LOCK('gate', 0)");
  const statement = waiting.value("SELECT GET_LOCK('gate', 60)");
  await until(() => running(cluster, "SELECT GET_LOCK('gate', 60)"));
  await writing.query('BEGIN');
  await writing.query('UPDATE t SET v = 11 WHERE id = 1');

  proxy.child.kill('SIGTERM');
  await until(() => idle.connection.stream.destroyed || idle.connection.stream.readableEnded);
  expect((await proxy.http('/readyz')).status).toBe(503);
  expect((await proxy.http('/healthz')).status).toBe(200);
  await expect(connect({ proxy })).rejects.toMatchObject({ code: 'ECONNREFUSED' });

  await locker.query("DO RELEASE_LOCK('gate')");
  expect(await statement).toBe(1);
  await writing.query('UPDATE t SET v = 21 WHERE id = 2');
  await writing.query('COMMIT');
  await silent.closed();
  expect(await proxy.exited).toEqual({ code: 0, signal: null });
  expect(await locker.value('SELECT SUM(v) FROM t')).toBe('62');
});

test('at drain_timeout, statements are cancelled and transactions rolled back', async ({
  startProxy,
  connect,
  cluster,
}) => {
  const proxy = await startProxy({ proxy: { drain_timeout: '100ms' } });
  const client = await connect({ proxy });
  await client.query('BEGIN');
  await client.query('UPDATE t SET v = 0');
  const statement = client.query('DO SLEEP(600)').catch((error) => error);
  await until(() => running(cluster, 'DO SLEEP(600)'));
  await proxy.stop();
  expect(await statement).toBeInstanceOf(Error);
  await until(async () => !(await running(cluster, 'DO SLEEP(600)')));
  expect(await cluster.primary.value('SELECT v FROM shop.t WHERE id = 1 FOR UPDATE')).toBe(10);
});

test('it outlives its file descriptors, and a second signal ends it at once', async ({ spawnProxy, connect }) => {
  // Node raises the soft limit to the hard one, so both are lowered.
  const command = ['/bin/sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, await builtCli()];
  const proxy = await spawnProxy({ command, proxy: { drain_timeout: '10m' }, limits: { login_timeout: '10m' } });
  const client = await connect({ proxy });
  await client.query('BEGIN');
  await client.query('UPDATE t SET v = 11 WHERE id = 1');

  const flood = await Promise.all(Array.from({ length: 300 }, () => Peer.dial(proxy.port)));
  const greetings = await Promise.allSettled(flood.map((peer) => peer.greeting()));
  expect(new Set(greetings.map(({ status }) => status))).toEqual(new Set(['fulfilled', 'rejected']));
  expect(await client.value('SELECT v FROM t WHERE id = 1')).toBe(11);

  for (const { socket } of flood) socket.destroy();
  const newcomer = await until(() => connect({ proxy }).catch(() => undefined));
  expect(await newcomer.value('SELECT v FROM t WHERE id = 2')).toBe(20);

  proxy.child.kill('SIGTERM');
  await until(() => proxy.logs.some(({ signal }) => signal === 'SIGTERM'));
  expect(await client.value('SELECT v FROM t WHERE id = 1')).toBe(11);
  proxy.child.kill('SIGINT');
  expect(await proxy.exited).toEqual({ code: 1, signal: null });
});
