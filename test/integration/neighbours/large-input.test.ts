// Large statements are joined, parsed and sent without holding up the other clients.

import { createHash } from 'node:crypto';
import * as p from '../../../src/protocol/constants.js';
import { expect, until } from '../../support/fixtures.js';
import { errorOf, test } from '../../support/sharing.js';

const MiB = 2 ** 20;
const rules = [{ name: 'no-b', when: { table: 'b' }, route: 'deny' }];

test('other clients are served while a statement of millions of tokens is parsed, and rules see its end', async ({
  spawnProxy,
  connect,
}) => {
  const proxy = await spawnProxy({ rules });
  const [large, neighbour] = [await connect({ proxy }), await connect({ proxy })];
  const sql = `INSERT INTO t (v) VALUES ${'(1),'.repeat(4.5 * MiB)}((SELECT 1 FROM b))`;
  let error = null;
  const answered = large.query(sql).catch((refusal) => {
    error = refusal;
  });
  await until(async () => (await proxy.metric('sluice_client_bytes_total', { direction: 'received' })) > sql.length);
  let served = 0;
  for (; !error && served < 100; served++) await neighbour.query('SELECT v FROM t');
  await answered;
  expect([served, error.message]).toEqual([100, 'sluice: denied by rule "no-b"']);
  expect((await proxy.stop()).code).toBe(0);
});

test.for([{}, { ssl: { rejectUnauthorized: false } }, { compress: true }])(
  'with %j, large text and parameters arrive whole',
  async (options, { startProxy, connect }) => {
    const proxy = await startProxy({ rules, log: { level: 'info' } });
    const client = await connect({ proxy, ...options });
    for (const size of [100_000, 300_000, MiB + 1, 17 * MiB]) {
      const text = 'abcdefg'.repeat(size / 7) + size;
      const digest = createHash('sha256').update(text).digest('hex');
      const answers = await Promise.all([
        client.value(`SELECT SHA2('${text}', 256)`),
        client.execute('SELECT SHA2(?, 256) AS digest', [text]).then(([[row]]) => row.digest),
        client.value('SELECT 1'),
      ]);
      expect(answers).toEqual([digest, digest, 1]);
    }
  },
);

test('a large statement can be prepared, pins as a small one does, and meets the rules of a reload', async ({
  startProxy,
  connect,
}) => {
  const proxy = await startProxy();
  const client = await connect({ proxy });
  const padding = `/* ${'x'.repeat(1_100_000)} */`;
  const read = () => client.execute(`SELECT COUNT(*) AS n FROM b ${padding}`);
  expect((await read())[0]).toEqual([{ n: 0 }]);
  await client.query(`SELECT GET_LOCK('large', 0), @a := 1 ${padding}`);
  await client.query("DO RELEASE_LOCK('large')");
  expect([
    await proxy.metric('sluice_pinned_connections', { reason: 'named_lock' }),
    await client.value('SELECT @a'),
  ]).toEqual([0, 1]);
  proxy.rewrite({ rules });
  await proxy.reload();
  expect(await errorOf(read())).toBe(1105);
});

test('a long batch, and a statement with many calls, take time in proportion to their length', async ({
  startProxy,
  connect,
}) => {
  const client = await connect({ proxy: await startProxy({ log: { level: 'info' } }), multipleStatements: true });
  const results = await client.rows(`BEGIN; ${'DO (SELECT 1 FROM b); SET @a = 1;'.repeat(15_000)} COMMIT`);
  expect(results).toHaveLength(30_002);
  expect(await client.value(`SELECT ${client.threadId} IN (${'CONNECTION_ID(), '.repeat(50_000)} 0) AS found`)).toBe(1);
  await expect(client.query(`DO ${'CONNECTION_ID(), '.repeat(100_001)} 0`)).rejects.toThrow('send it in parts');
});

test('a flood of commands that Sluice answers itself is answered in full', async ({ proxy, wire }) => {
  const client = await wire({ port: proxy.port });
  const plain = await wire({ port: proxy.port });
  plain.send(...Array(3000).fill(Buffer.of(p.COM_PING)));
  expect(await client.value('SELECT 1')).toBe('1');
  for (let i = 0; i < 3000; i++) expect((await plain.results())[0].affected).toBe(0);
});
