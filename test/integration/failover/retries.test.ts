// A statement whose connection is lost runs again only if it wrote nothing and nobody killed it.

import { expect, test, until } from '../../support/fixtures.js';
import { answersFromReplica, quickChecks, running } from '../../support/reading.js';
import { relayTo } from '../../support/relay.js';
import { errorOf } from '../../support/sharing.js';
import { lock } from '../../support/topology.js';

const ER_UNKNOWN_ERROR = 1105;
const ER_QUERY_INTERRUPTED = 1317;

const writingView = (engine) => `
  CREATE TABLE shop.audit (id INT AUTO_INCREMENT PRIMARY KEY) ENGINE = ${engine};
  CREATE FUNCTION shop.audited() RETURNS INT MODIFIES SQL DATA BEGIN INSERT INTO audit VALUES (); RETURN 1; END;
  CREATE VIEW shop.watched AS SELECT shop.audited() AS one FROM shop.t WHERE id = 1`;

/** Sends a read that waits on the primary, lets it end there, and cuts the link before its answer gets through. */
async function loseAnswer(cluster, relay, read) {
  const release = await lock(cluster.primary, 'LOCK TABLES shop.t WRITE');
  const answer = read();
  answer.catch(() => {});
  const id = await running(cluster.primary, 'SELECT');
  relay.stall();
  await release();
  await until(() =>
    cluster.primary.value("SELECT 1 FROM information_schema.processlist WHERE id = ? AND command = 'Sleep'", [id]),
  );
  relay.cut();
  return answer;
}

test.for([
  ['a replica has refused it', {}, [], 'SELECT * FROM watched', 'InnoDB'],
  ['there is no replica', { replicas: [] }, [], 'SELECT * FROM watched', 'InnoDB'],
  ['a hint sent it to the primary', {}, [], '/* sluice: primary */ SELECT * FROM watched', 'InnoDB'],
  ['it begins a transaction', {}, ['SET autocommit = 0'], 'SELECT * FROM watched', 'MyISAM'],
])(
  'a view that writes is not read twice when %s',
  async ([, source, before, sql, engine], { cluster, startProxy, connect }) => {
    await cluster.primary.query(writingView(engine));
    await cluster.caughtUp();
    const relay = await relayTo(cluster.primary);
    const client = await connect({ proxy: await startProxy(quickChecks({ primary: relay.address, ...source })) });
    for (const each of before) await client.query(each);
    expect(await errorOf(loseAnswer(cluster, relay, () => client.query(sql)))).toBe(ER_UNKNOWN_ERROR);
    expect(await cluster.primary.value('SELECT COUNT(*) FROM shop.audit')).toBe(1);
  },
);

test.for(['query', 'execute'])(
  'a plain read on the primary outlives its connection (%s)',
  async (method, { cluster, startProxy, connect }) => {
    const relay = await relayTo(cluster.primary);
    const client = await connect({ proxy: await startProxy(quickChecks({ primary: relay.address, replicas: [] })) });
    await client[method]('SELECT v FROM t WHERE id = 1');
    const [rows] = await loseAnswer(cluster, relay, () => client[method]('SELECT v FROM t WHERE id = 1'));
    expect(rows).toEqual([{ v: 10 }]);
    await client.query('INSERT INTO t (v) VALUES (77)');
  },
);

test.for([
  ['replica', 'CONNECTION', 'query'],
  ['replica', 'CONNECTION', 'execute'],
  ['replica', 'QUERY', 'query'],
  ['primary', 'CONNECTION', 'query'],
  ['primary', 'QUERY', 'query'],
])(
  'a read on the %s ends at KILL %s of its thread (%s)',
  async ([role, scope, method], { cluster, startProxy, connect }) => {
    const node = role === 'primary' ? cluster.primary : cluster.replicas[0];
    const client = await connect({
      proxy: await startProxy(quickChecks({ replicas: role === 'primary' ? [] : [node.address] })),
    });
    if (role === 'replica') await answersFromReplica(client);
    await client[method]('SELECT v FROM t');
    const release = await lock(node, 'LOCK TABLES shop.t WRITE');
    const read = errorOf(client[method]('SELECT v FROM t'));
    await node.query(`KILL ${scope} ${await running(node, 'FROM t')}`);
    const error = await read;
    await release();
    const next = await errorOf(client.query('SELECT 1'));
    if (scope === 'QUERY') expect([error, next]).toEqual([ER_QUERY_INTERRUPTED, undefined]);
    else expect([error, next]).toEqual([expect.anything(), expect.anything()]);
  },
);
