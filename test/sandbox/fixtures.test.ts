// The shared cluster is what the other tests take it for, whatever the test before did to it.

import { describe } from 'vitest';
import { ACCOUNT_REFUSALS } from '../../src/protocol/errors.js';
import { expect, flavor, test } from '../support/fixtures.js';

describe.for([1, 2])('round %i', () => {
  test('a test starts with clean data, settings and replication', async ({ cluster, direct }) => {
    for (const node of cluster.nodes) {
      const client = await direct({ port: node.port });
      expect(await client.value('SELECT GROUP_CONCAT(v ORDER BY id) FROM t')).toBe('10,20,30');
      expect(await client.rows('SHOW TABLES FROM other')).toEqual([]);
      expect(await client.value('SELECT @@time_zone')).toBe('SYSTEM');
    }
    for (const replica of cluster.replicas) {
      expect(await replica.replicaStatus()).toMatchObject({ receiving: true, applying: true });
    }

    await cluster.replicas[0].hold();
    await cluster.replicas[1].detach();
    await cluster.primary.query("SET GLOBAL time_zone = '+01:00'; CREATE TABLE other.left_over (id INT)");
    const client = await direct();
    expect(await client.value('SELECT bump()')).toBe(11);
    await client.query('LOCK TABLES t WRITE');
  });
});

test('the procedure two() gives two results', async ({ direct }) => {
  const [first, second] = await (await direct()).rows('CALL two()');
  expect([first, second]).toEqual([[{ a: 1 }], [{ b: 2 }]]);
});

test('app cannot write on a replica or change the server', async ({ cluster, direct }) => {
  const client = await direct({ port: cluster.replicas[0].port });
  await expect(client.query('DELETE FROM t')).rejects.toMatchObject({ errno: 1290 });
  await expect(client.query('SET GLOBAL read_only = 0')).rejects.toMatchObject({ errno: 1227 });
});

test('app logs in by the plugin that users of this server have', async ({ cluster }) => {
  const expected = flavor === 'mysql' && cluster.version.number >= 80000 ? 'caching_sha2' : 'mysql_native';
  expect(await cluster.primary.value("SELECT plugin FROM mysql.user WHERE user = 'app'")).toBe(`${expected}_password`);
});

test('root, which has no password, cannot log in over TCP', async ({ direct }) => {
  expect([...ACCOUNT_REFUSALS]).toContain(await direct({ user: 'root', password: '' }).catch(({ errno }) => errno));
});
