// Nothing that one client did reaches another, on a pool of one connection.

import { ADMIN, APP_AND_ADMIN } from '../../support/accounts.js';
import { expect, flavor, test, until } from '../../support/fixtures.js';
import { errorOf, withPool } from '../../support/sharing.js';
import { settableVariables, variablesOf } from '../../support/variables.js';

const ER_NO_REFERENCED_ROW = 1452;

test.for(['0', '1', 'DEFAULT'])(
  'foreign keys are checked after another client has set foreign_key_checks = %s',
  async (value, { startProxy, connect, direct }) => {
    const proxy = await startProxy(withPool({ max: 1 }));
    const first = await connect({ proxy });
    await first.query('CREATE TABLE child (parent INT, FOREIGN KEY (parent) REFERENCES t (id))');
    await first.query(`SET foreign_key_checks = ${value}`);
    await first.end();
    for (const client of [await direct(), await connect({ proxy })]) {
      expect(await errorOf(client.query('INSERT INTO child VALUES (99)'))).toBe(ER_NO_REFERENCED_ROW);
    }
  },
);

test.for([
  ['an application', {}],
  ['an administrator', ADMIN],
])(
  'whichever variable %s sets, it keeps it and the next client starts afresh',
  async ([, account], { startProxy, connect, direct }) => {
    const proxy = await startProxy({ users: APP_AND_ADMIN, log: { level: 'warn' }, ...withPool({ max: 1 }) });
    const fresh = await variablesOf(await direct(account));
    const settable = await settableVariables(() => direct(account));
    expect(settable.length).toBeGreaterThan(80);

    for (const [name, literal] of settable) {
      const [oracle, first] = [await direct(account), await connect({ proxy, ...account })];
      for (const client of [oracle, first]) await client.query(`SET SESSION ${name} = ${literal}`);
      expect(await variablesOf(first), name).toEqual(await variablesOf(oracle));
      await Promise.all([oracle.end(), first.end()]);
      const next = await connect({ proxy, ...account });
      expect(await variablesOf(next), `after ${name}`).toEqual(fresh);
      await next.end();
    }
  },
);

// The sandbox's performance schema is off, and it alone shows a thread's group.
test.runIf(flavor === 'mysql')(
  'a resource group stays with the client that chose it',
  async ({ ownCluster, startProxy, connect }) => {
    const cluster = await ownCluster({ replicas: 0, serverArguments: ['--performance-schema=ON'] });
    await cluster.primary.query(
      `CREATE RESOURCE GROUP slow TYPE = USER; CREATE PROCEDURE shop.slow() SET RESOURCE GROUP slow`,
    );
    const proxy = await startProxy({ cluster, users: APP_AND_ADMIN, ...withPool({ max: 1 }) });
    const group = 'SELECT resource_group FROM performance_schema.threads WHERE processlist_id = CONNECTION_ID()';
    for (const sql of ['SET RESOURCE GROUP slow', 'CALL slow()']) {
      const first = await connect({ proxy, ...ADMIN });
      await first.query(sql);
      expect(await first.value(group)).toBe('slow');
      await first.end();
      expect(await (await connect({ proxy, ...ADMIN })).value(group), sql).toBe('USR_default');
    }
  },
);

test.for([
  ['COMMIT RELEASE'],
  ['ROLLBACK WORK AND NO CHAIN RELEASE'],
  ['SET completion_type = 2', 'COMMIT'],
  ["SET completion_type = 'RELEASE'", 'ROLLBACK'],
  ['SET completion_type = 2; COMMIT'],
])(
  '%j closes its own client, and not one that waits for the connection',
  async (statements, { startProxy, connect, direct }) => {
    const proxy = await startProxy(withPool({ max: 1 }));
    const options = { multipleStatements: true };
    const [oracle, leaving, waiting] = [
      await direct(options),
      await connect({ proxy, ...options }),
      await connect({ proxy, ...options }),
    ];
    for (const client of [oracle, leaving]) await client.query('BEGIN; SELECT * FROM t');
    const write = waiting.query('INSERT INTO t (v) VALUES (77)');
    await until(() => proxy.metric('sluice_pool_waiting'));
    for (const client of [oracle, leaving]) {
      for (const sql of statements) await client.query(sql);
      expect(await errorOf(client.query('SELECT 1'))).toBeDefined();
    }
    expect((await write)[0].affectedRows).toBe(1);
  },
);

test('NO RELEASE overrides completion_type', async ({ connect }) => {
  const client = await connect();
  await client.query('SET completion_type = 2');
  await client.query('COMMIT NO RELEASE');
  expect(await client.value('SELECT 1')).toBe(1);
});

test.for([
  ['ALTER DATABASE shop CHARACTER SET latin1'],
  ['DROP DATABASE shop', 'CREATE DATABASE shop CHARACTER SET latin1'],
])("new clients get a schema's character set after %j", async (statements, { proxy, connect, direct }) => {
  const CHARSET = 'SELECT @@character_set_database';
  const charsetsOfNewClients = async () => {
    const clients = [await connect(), await connect(), await connect()];
    for (const client of clients) await client.query('BEGIN');
    const charsets = await Promise.all(clients.map((client) => client.value(CHARSET)));
    await Promise.all(clients.map((client) => client.query('COMMIT')));
    return [...new Set(charsets)];
  };
  expect(await charsetsOfNewClients()).toEqual(['utf8mb4']);
  const changer = await connect({ proxy });
  for (const sql of statements) await changer.query(sql);
  expect(await charsetsOfNewClients()).toEqual(['latin1']);

  const outsider = await direct();
  for (const sql of statements) await outsider.query(sql.replace('latin1', 'ascii'));
  await until(async () => String(await charsetsOfNewClients()) === 'ascii');
});
