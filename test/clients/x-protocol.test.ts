// The X Protocol ports, with Oracle's own client on real MySQL.

import { once } from 'node:events';
import net from 'node:net';
import mysqlx from '@mysql/xdevapi';
import { onTestFinished } from 'vitest';
import { ACCOUNTS } from '../../src/sandbox/accounts.js';
import { freePort } from '../../src/sandbox/ports.js';
import { test as base, expect, until } from '../support/fixtures.js';
import { QUICK_MONITOR } from '../support/topology.js';

const X = { primary_listen: '127.0.0.1:0', replica_listen: '127.0.0.1:0' };
const CAPABILITIES_GET = Buffer.from([1, 0, 0, 0, 1]);
const listed = (node, port = node.xPort) => ({ address: node.address, x_port: port });

const test = base.extend({
  /** Sluice with both X ports in front of a cluster. */
  xProxy: async ({ startProxy, spawnProxy }, use) =>
    use(async (cluster, source = {}, settings = {}) => {
      const servers = { primary: listed(cluster.primary), replicas: cluster.replicas.map((node) => listed(node)) };
      const main = { ...servers, monitor: QUICK_MONITOR, x: X, ...source };
      const start = settings.proxy?.workers > 1 ? spawnProxy : startProxy;
      const proxy = await start({ cluster, sources: { main }, ...settings });
      const portOf = (role) => proxy.logs.find((record) => record.role === role && record.port).port;
      return { ...proxy, primaryPort: portOf('primary'), replicaPort: portOf('replica') };
    }),
});

async function open(port: number) {
  const session = await mysqlx.getSession({ host: '127.0.0.1', port, ...ACCOUNTS.app, schema: 'shop' });
  onTestFinished(() => session.close().catch(() => {}));
  return session;
}

const value = async (session, sql) => (await session.sql(sql).execute()).fetchOne()[0];
const serverOf = (session) => value(session, 'SELECT @@server_id');

/** The client connects twice when a server lacks one of its capabilities, so sessions do not simply alternate. */
const openOn = (port: number, serverId: number) =>
  until(
    async () => {
      const session = await open(port);
      return (await serverOf(session)) === serverId && session;
    },
    { what: `a session on server ${serverId}` },
  );

const isClosed = (session) =>
  serverOf(session).then(
    () => false,
    () => true,
  );
const closes = (session) => until(() => isClosed(session), { what: 'the X connection to be closed' });

test('documents and SQL reach the primary on one port, and both replicas on the other', async ({
  ownCluster,
  xProxy,
}) => {
  const cluster = await ownCluster({ xProtocol: true });
  const proxy = await xProxy(cluster);
  const writer = await open(proxy.primaryPort);
  expect(await serverOf(writer)).toBe(1);

  const notes = await writer.getSchema('shop').createCollection('notes');
  const [id] = (await notes.add({ text: '你好 🌊' }).execute()).getGeneratedIds();
  await writer.startTransaction();
  await notes.removeOne(id);
  await writer.rollback();
  const large = '水'.repeat(2_000_000);
  expect((await writer.sql('SELECT CONCAT(?)').bind(large).execute()).fetchOne()[0] === large).toBe(true);
  await cluster.caughtUp();

  const readers = [await openOn(proxy.replicaPort, 2), await openOn(proxy.replicaPort, 3)];
  const copy = readers[0].getSchema('shop').getCollection('notes');
  expect(await copy.getOne(id)).toEqual({ _id: id, text: '你好 🌊' });
  await expect(copy.add({ text: 'no' }).execute()).rejects.toMatchObject({ info: { code: 1290 } });

  await proxy.stop();
  for (const session of [writer, ...readers]) await closes(session);
  await expect(open(proxy.primaryPort)).rejects.toThrow(/ECONNREFUSED/);
});

test.for([1, 2])(
  'with workers = %i, a switchover closes the connections of both servers',
  async (workers, { ownCluster, xProxy }) => {
    const cluster = await ownCluster({ xProtocol: true, replicas: 1 });
    const proxy = await xProxy(cluster, { failover_wait: '1m' }, { proxy: { workers } });
    const [writer, reader] = [await open(proxy.primaryPort), await open(proxy.replicaPort)];
    expect([await serverOf(writer), await serverOf(reader)]).toEqual([1, 2]);

    await cluster.primary.setReadOnly(true);
    await until(async () => (await proxy.http('/readyz')).status !== 200);
    const waiting = open(proxy.primaryPort);
    await cluster.promote(cluster.replicas[0]);

    const successor = await waiting;
    expect(await serverOf(successor)).toBe(2);
    expect((await successor.sql('INSERT INTO t (v) VALUES (40)').execute()).getAutoIncrementValue()).toBe(4);
    await closes(writer);
    await closes(reader);
    const last = await openOn(proxy.replicaPort, 1);
    await proxy.stop();
    await closes(last);
  },
);

test('the replica port leaves a failed replica, and ends at the primary', async ({ ownCluster, xProxy }) => {
  const cluster = await ownCluster({ xProtocol: true });
  const proxy = await xProxy(cluster, { failover_wait: '200ms' });
  const writer = await open(proxy.primaryPort);
  const readers = [await openOn(proxy.replicaPort, 2), await openOn(proxy.replicaPort, 3)];

  await cluster.replicas[0].detach();
  await closes(readers[0]);
  expect([await serverOf(writer), await serverOf(readers[1])]).toEqual([1, 3]);
  expect(await serverOf(await open(proxy.replicaPort))).toBe(3);

  await cluster.replicas[1].kill();
  await closes(readers[1]);
  expect(await serverOf(await open(proxy.replicaPort))).toBe(1);

  await cluster.primary.kill();
  await closes(writer);
  await expect(open(proxy.primaryPort)).rejects.toThrow('sluice: source "main" has no server for this port');
});

test('a replica whose X port is closed is passed over, and named in the log', async ({ ownCluster, xProxy }) => {
  const cluster = await ownCluster({ xProtocol: true, replicas: 1 });
  const closedPort = await freePort();
  const proxy = await xProxy(cluster, { replicas: [listed(cluster.replicas[0], closedPort)] });
  expect(await serverOf(await open(proxy.replicaPort))).toBe(1);
  expect(proxy.logs).toContainEqual(
    expect.objectContaining({ level: 'warn', msg: expect.stringContaining(`X Protocol port ${closedPort} of`) }),
  );
});

test('mistakes and limits are named', async ({ ownCluster, xProxy }) => {
  const cluster = await ownCluster({ xProtocol: true, replicas: 0 });
  const closedPort = await freePort();
  const wrong = await xProxy(cluster, { primary: listed(cluster.primary, closedPort) });
  await expect(open(wrong.primaryPort)).rejects.toThrow(`sluice: cannot reach the X Protocol port ${closedPort} of`);

  const x = { primary_listen: `127.0.0.1:${closedPort}` };
  wrong.rewrite({ sources: { main: { primary: listed(cluster.primary), x } } });
  await wrong.reload();
  expect(wrong.logs.findLast(({ settings }) => settings).settings).toEqual(['sources.main.x.primary_listen']);
  expect(await serverOf(await open(wrong.primaryPort))).toBe(1);

  await expect(xProxy(cluster, { x: { replica_listen: `127.0.0.1:${wrong.primaryPort}` } })).rejects.toThrow(
    'it is in use; change x.replica_listen in [sources.main]',
  );

  const limited = await xProxy(cluster, {}, { limits: { max_connections: 1 } });
  const admitted = net.connect(limited.primaryPort, '127.0.0.1').resume();
  await once(admitted, 'connect');
  await expect(open(limited.primaryPort)).rejects.toMatchObject({ info: { code: 1040 } });

  // Clients that are refused, and slow to hang up, do not keep the place that comes free.
  const isRefused = async () => {
    const socket = net.connect({ port: limited.primaryPort, host: '127.0.0.1', allowHalfOpen: true });
    onTestFinished(() => void socket.destroy());
    socket.on('error', () => {}).write(CAPABILITIES_GET);
    const [answer] = await once(socket, 'data');
    return answer.includes('too many');
  };
  expect(await isRefused()).toBe(true);
  admitted.destroy();
  await until(async () => !(await isRefused()));
});

// A stand-in, because a real server does not say how much it has been able to send.
test.for(['client', 'server'])(
  'a %s that stops reading holds the other side back',
  async (slow, { cluster, xProxy }) => {
    const standIn = net.createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void standIn.close());
    await once(standIn, 'listening');
    const proxy = await xProxy(cluster, { primary: listed(cluster.primary, standIn.address().port), replicas: [] });
    const client = net.connect(proxy.primaryPort, '127.0.0.1');
    const [server] = await once(standIn, 'connection');
    const [reader, sender] = slow === 'client' ? [client, server] : [server, client];

    const [chunk, chunks] = [Buffer.alloc(2 ** 20), 256];
    let sent = 0;
    const sending = (async () => {
      for (; sent < chunks; sent++) await new Promise((resolve) => sender.write(chunk, resolve));
      sender.end();
    })();
    // Each request takes turns of the event loop, in which a relay without backpressure would take more.
    for (let before = -1; sent !== before; ) {
      before = sent;
      for (let turn = 0; turn < 10; turn++) await proxy.http('/healthz');
    }
    expect(sent).toBeLessThan(chunks / 2);

    let received = 0;
    for await (const bytes of reader) received += bytes.length;
    await sending;
    expect(received).toBe(chunks * chunk.length);
  },
);
