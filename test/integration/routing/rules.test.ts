// Rules, hints and connection settings through the running proxy.

import { describe } from 'vitest';
import { expect, flavor, test, until } from '../../support/fixtures.js';

const SERVER = 'SELECT @@server_id AS id FROM t LIMIT 1';
const PRIMARY = 1;

/** The servers that answer, as text and prepared. */
async function serversOf(client, sql = SERVER) {
  const answers = [];
  for (let i = 0; i < 2; i++) answers.push(await client.query(sql), await client.execute(sql));
  return [...new Set(answers.map(([[{ id }]]) => id))].sort();
}

const tagged = ({ replicas }) => ({
  main: { replicas: [replicas[0].address, { address: replicas[1].address, tags: ['reports'] }] },
});

describe('a rule', () => {
  test('chooses the route or the tag, and counts its hits', async ({ cluster, startProxy, connect }) => {
    const rules = [
      { name: 'others', when: { user: 'admin' }, route: 'deny' },
      { name: 'reports', when: { sql: 'job:report' }, tag: 'reports' },
      { name: 'functions', when: { sql: '@@version' }, route: 'replica' },
      { name: 'fresh', when: { table: 'shop.t', client: '127.0.0.0/8', kind: 'select' }, route: 'primary' },
    ];
    const proxy = await startProxy({ rules, sources: tagged(cluster) });
    const client = await connect({ proxy });
    expect(await serversOf(client)).toEqual([PRIMARY]);
    expect(await serversOf(client, `/* job:report */ ${SERVER}`)).toEqual([3]);
    expect(await serversOf(client, 'SELECT @@server_id AS id, @@version')).not.toContain(PRIMARY);
    expect(await serversOf(client, "SELECT @@server_id AS id, 't' AS t")).not.toContain(PRIMARY);
    const hits = await Promise.all(rules.map(({ name }) => proxy.metric('sluice_rule_hits_total', { rule: name })));
    expect(hits).toEqual([0, 4, 4, 4]);
    expect(await proxy.metric('sluice_statements_total', { role: 'primary', reason: 'rule' })).toBe(4);
  });

  test('chooses the consistency, as hints and settings do', async ({ cluster, startProxy, connect }) => {
    const rules = [{ when: { sql: 'AS stale' }, consistency: 'eventual' }];
    const client = await connect({ proxy: await startProxy({ rules, sources: { main: { max_lag: '1h' } } }) });
    await client.query('UPDATE t SET v = 11 WHERE id = 1');
    await cluster.caughtUp();
    const read = (alias) => client.value(`SELECT v AS ${alias} FROM t WHERE id = 1`);
    // A stopped replica leaves the rotation, so these are held up by a lock.
    await Promise.all(cluster.replicas.map((replica) => replica.query('FLUSH TABLES WITH READ LOCK')));
    try {
      await client.query('UPDATE t SET v = 12 WHERE id = 1');
      expect([await read('stale'), await read('fresh')]).toEqual([11, 12]);
      expect(await read('fresh /* sluice: consistency=eventual */')).toBe(11);
      await client.query("SET sluice_consistency = 'strong'");
      expect(await read('stale')).toBe(12);
    } finally {
      await Promise.all(cluster.replicas.map((replica) => replica.query('UNLOCK TABLES')));
    }
  });

  test('with a timeout cancels the statement on its server', async ({ cluster, startProxy, connect, direct }) => {
    const rules = [{ name: 'hurry', when: { sql: 'slow' }, timeout: '100ms' }];
    const client = await connect({ proxy: await startProxy({ rules }) });
    const timedOut = { errno: flavor === 'mysql' ? 3024 : 1969, message: expect.stringContaining('rule "hurry"') };
    await expect(client.query('SELECT SLEEP(600) AS slow')).rejects.toMatchObject(timedOut);
    await expect(client.execute('SELECT SLEEP(?) AS slow', [600])).rejects.toMatchObject(timedOut);
    const sleepers = "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'SELECT SLEEP%'";
    for (const node of cluster.nodes) await until(async () => (await node.value(sleepers)) === 0);

    const locker = await direct();
    await locker.query('BEGIN');
    await locker.query('SELECT * FROM t WHERE id = 2 FOR UPDATE');
    await client.query('BEGIN');
    await client.query('UPDATE t SET v = 11 WHERE id = 1');
    await expect(client.query('UPDATE t AS slow SET v = 0 WHERE id = 2')).rejects.toMatchObject(timedOut);
    await client.query('COMMIT');
    expect(await client.rows('SELECT v FROM t WHERE id < 3')).toEqual([{ v: 11 }, { v: 20 }]);
  });

  test('with dry_run only counts and logs', async ({ startProxy, connect }) => {
    const rules = [
      { name: 'trial', when: { kind: 'select' }, route: 'deny', dry_run: true },
      { name: 'later', when: { kind: 'select' }, route: 'primary' },
    ];
    const proxy = await startProxy({ rules });
    expect(await serversOf(await connect({ proxy }))).toEqual([PRIMARY]);
    expect(await proxy.metric('sluice_rule_hits_total', { rule: 'trial' })).toBe(4);
    expect(proxy.logs).toContainEqual(expect.objectContaining({ rule: 'trial', user: 'app' }));
  });
});

describe('a deny rule', () => {
  const rules = [
    { name: 'steer-first', when: { kind: 'delete' }, route: 'primary' },
    {
      name: 'blind',
      when: { user: 'app', kind: 'delete', risk: ['no_where', 'always_true'] },
      route: 'deny',
      message: 'add a WHERE',
    },
    { name: 'hidden', when: { user: 'app', table: 'shop.b' }, route: 'deny' },
  ];
  const DENIED = /^sluice: (denied by rule|deny rules cannot check)/;
  const DODGES = [
    'dElEtE fRoM t',
    'DELETE/**/FROM/* WHERE id = 1 */`t` -- WHERE id = 1',
    "DELETE FROM t WHERE id = 7 OR 'a' = 'a'",
    '/*!50000 DELETE */ FROM t',
    '/*!DELETE FROM t*/',
    'DELETE FROM t /*!999999 WHERE id = 7 */',
    '/* sluice: primary, source=main */ DELETE FROM t',
    'SELECT 1; DELETE FROM t',
    "SET sql_mode = 'NO_BACKSLASH_ESCAPES'; SELECT '\\'; DELETE FROM t; -- '",
    'USE other; SELECT * FROM shop.B',
    'SELECT (SELECT MAX(d) FROM `shop` . `b`)',
    "PREPARE s FROM 'DELETE FROM t'",
    "PREPARE s FROM 'DELETE ' 'FROM t'",
    'PREPARE s FROM @blind',
    'PREPARE s FROM @wide',
    "SET @late = 'DELETE FROM t'; PREPARE s FROM @late; EXECUTE s",
    "EXECUTE IMMEDIATE 'DELETE FROM t'",
    'EXECUTE IMMEDIATE @blind',
    "EXECUTE IMMEDIATE CONCAT('DELETE ', 'FROM t')",
    'EXECUTE IMMEDIATE (SELECT MAX(d) FROM b)',
    'EXECUTE IMMEDIATE MAX(d)), CHAR) AS BINARY) FROM b WHERE (CONVERT((1',
    'BEGIN NOT ATOMIC DELETE FROM t; END',
    'SET STATEMENT max_statement_time = 1 FOR DELETE FROM t',
  ];

  test('cannot be dodged', async ({ cluster, startProxy, connect }) => {
    const proxy = await startProxy({ rules });
    const client = await connect({ proxy, multipleStatements: true });
    await client.query("SET @blind = 'DELETE FROM t', @wide = CONVERT('DELETE FROM t' USING utf16)");
    await expect(client.query('DELETE FROM t')).rejects.toThrow('sluice: denied by rule "blind": add a WHERE');
    expect(await proxy.metric('sluice_rule_hits_total', { rule: 'blind' })).toBe(1);

    for (const sql of DODGES) {
      for (const method of ['query', 'execute']) {
        const { errno, message = 'it ran' } = await client[method](sql).catch((error) => error);
        // A server may lack the syntax, or be unable to prepare it.
        const isInvalid = (method === 'execute' || flavor === 'mysql') && [1054, 1064, 1295].includes(errno);
        if (!isInvalid) expect.soft(message, `${method} of ${sql}`).toMatch(DENIED);
      }
    }
    expect(await cluster.primary.value('SELECT COUNT(*) FROM shop.t')).toBe(3);
  });

  test('lets harmless dynamic SQL through, and any of a client that it does not cover', async ({
    startProxy,
    connect,
  }) => {
    const users = ['app', 'admin'].map((name) => ({ name, password: `${name}-secret` }));
    const proxy = await startProxy({ rules, users });
    const client = await connect({ proxy });
    await client.query("SET @q = 'SELECT ''é'' FROM t WHERE id = 1'");
    await client.query('PREPARE s FROM @q');
    expect(await client.value('EXECUTE s')).toBe('é');
    const admin = await connect({ proxy, user: 'admin', password: 'admin-secret', multipleStatements: true });
    await admin.query("SET @q = 'DELETE FROM t'; PREPARE s FROM @q; EXECUTE s");
    expect(await client.value('SELECT COUNT(*) FROM t')).toBe(0);
  });

  test('leaves a transaction as it was', async ({ startProxy, connect }) => {
    const client = await connect({ proxy: await startProxy({ rules }) });
    await client.query('BEGIN');
    await client.query('DELETE FROM t WHERE id = 1');
    await expect(client.query('DELETE FROM t')).rejects.toThrow(DENIED);
    expect(await client.value('SELECT COUNT(*) FROM t')).toBe(2);
    await client.query('ROLLBACK');
    expect(await client.value('SELECT COUNT(*) FROM t')).toBe(3);
  });
});

describe('from SQL', () => {
  test('a hint outranks a setting, and a setting a rule', async ({ cluster, startProxy, connect }) => {
    const proxy = await startProxy({ rules: [{ route: 'primary' }], sources: tagged(cluster) });
    const client = await connect({ proxy });
    expect(await serversOf(client, `${SERVER} /* sluice: replica, tag=reports */`)).toEqual([3]);
    await client.query("SET sluice_route = 'replica'");
    expect(await serversOf(client)).not.toContain(PRIMARY);
    expect(await serversOf(client, `/* sluice: primary */ ${SERVER}`)).toEqual([PRIMARY]);
    await client.execute('SET sluice_route = DEFAULT');
    expect(await serversOf(client)).toEqual([PRIMARY]);
    await client.execute('SET sluice_route = ?', ['replica']);
    expect(await serversOf(client)).not.toContain(PRIMARY);
  });

  test('nothing sends a write or a transaction to a replica', async ({ connect }) => {
    const client = await connect();
    await client.query('/* sluice: replica */ UPDATE t SET v = 11 WHERE id = 1');
    expect(await client.value('/* sluice: replica */ SELECT bump()')).toBe(12);
    await client.query('BEGIN');
    expect(await serversOf(client, `/* sluice: replica */ ${SERVER}`)).toEqual([PRIMARY]);
  });

  test('a malformed hint or setting is an error that names it', async ({ connect }) => {
    const client = await connect();
    const mistakes = {
      primry: '/* sluice: primry */ SELECT 1',
      soon: '/* sluice: consistency=soon */ SELECT 1',
      nowhere: '/* sluice: tag=nowhere */ SELECT 1',
      elsewhere: "SET sluice_route = 'elsewhere'",
      sluice_rout: "SET sluice_rout = 'primary'",
    };
    for (const [name, sql] of Object.entries(mistakes))
      for (const method of ['query', 'execute'])
        await expect(client[method](sql)).rejects.toThrow(new RegExp(`^sluice: .*${name}`));
    expect(await serversOf(client)).not.toContain(PRIMARY);
  });
});
