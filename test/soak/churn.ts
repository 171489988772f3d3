// Clients that come and go, politely and otherwise.

import { once } from 'node:events';
import { connect } from 'node:net';
import { until } from '../../src/sandbox/until.js';
import { type Client, dropClient } from '../support/client.js';
import { type Finding, inMiB, POOL_SIZE, type Subject } from './subject.js';

const AT_ONCE = 16;
/** Compiled code and bounded caches grow by less than this. A session that was kept would be some KiB each. */
const MAX_GROWTH = 2 * 2 ** 20;

const VISITS: ((client: Client) => Promise<unknown>)[] = [
  (client) => client.query('SELECT v FROM t').then(() => client.end()),
  (client) => client.execute('SELECT v FROM t WHERE id = ?', [1]),
  (client) => client.query('BEGIN').then(() => client.query('SELECT v FROM t LOCK IN SHARE MODE')),
  (client) => client.query("SET @a = 1, time_zone = '+01:00'"),
  (client) => client.query('START TRANSACTION READ ONLY').then(() => client.query('SELECT v FROM t')),
  (client) => client.query('CALL two()').then(() => client.changeUser({ database: 'other' })),
  async (client) => void client.query('SELECT SLEEP(0.01)').catch(() => {}),
];

async function visit(subject: Subject, turn: number) {
  const act = VISITS[turn % (VISITS.length + 1)];
  if (act) {
    const client = await subject.connect([{}, { compress: true }, { ssl: { rejectUnauthorized: false } }][turn % 3]);
    await act(client);
    return dropClient(client);
  }
  const socket = connect(subject.proxy.port, '127.0.0.1');
  await once(socket, 'data');
  socket.resetAndDestroy();
}

export async function churn(subject: Subject, connections: number): Promise<Finding> {
  const { metric } = subject.proxy;
  const run = async (count: number) => {
    let turn = 0;
    const visitor = async () => {
      while (turn < count) await visit(subject, turn++);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, visitor));
    await until(async () => (await metric('sluice_client_connections')) === 0);
    await until(async () => (await metric('sluice_pool_connections', { state: 'in_use' })) === 0);
    return subject.liveBytes();
  };
  const warm = await run(connections / 3);
  const after = await run((connections * 2) / 3);

  // A slot that had leaked would leave one of these waiting until it failed.
  const holders = await Promise.all(Array.from({ length: POOL_SIZE }, () => subject.connect()));
  for (const holder of holders) await holder.query('BEGIN').then(() => holder.query('SELECT v FROM t'));
  holders.forEach(dropClient);
  const memory = `live memory ${inMiB(warm)} after a third, ${inMiB(after)} after all`;
  return { passed: after - warm < MAX_GROWTH, text: `${connections} connections: ${memory}; every pool slot is free` };
}
