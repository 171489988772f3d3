// `sluice check` and MariaDB's query cache, which serves no connection that tracks its transactions.

import { problem, run } from '../../support/check.js';
import { expect, flavor, test } from '../../support/fixtures.js';

test.runIf(flavor === 'mariadb')(
  'a query cache that is on is a warning, and gives hits to direct clients alone',
  async ({ cluster, direct, connect }) => {
    const { primary } = cluster;
    const setCache = (type: string, size: number) =>
      primary.query(`SET GLOBAL query_cache_size = ${size}; SET GLOBAL query_cache_type = ${type}`);
    const hits = async () => Number((await primary.query("SHOW GLOBAL STATUS LIKE 'Qcache_hits'"))[0].Value);
    const hitsOf = async (client) => {
      const before = await hits();
      for (let read = 0; read < 3; read++) await client.query('/* sluice: primary */ SELECT SQL_CACHE n FROM cached');
      return (await hits()) - before;
    };
    const [was] = await primary.query('SELECT @@GLOBAL.query_cache_type AS type, @@GLOBAL.query_cache_size AS size');
    await primary.query('CREATE TABLE shop.cached (n INT); INSERT INTO shop.cached VALUES (1)');
    await cluster.caughtUp();
    try {
      for (const type of ['DEMAND', 'ON']) {
        await setCache(type, 1 << 20);
        const { ok, problems } = await run(cluster);
        expect(ok).toBe(true);
        expect(problems).toEqual([
          problem('warning', 'settings', primary, 'reads through Sluice get no hits', 'query_cache_type = OFF'),
        ]);
      }
      const client = await direct();
      expect(await hitsOf(client)).toBe(2);
      expect(await hitsOf(await connect())).toBe(0);
      await client.query("SET session_track_transaction_info = 'STATE'");
      expect(await hitsOf(client)).toBe(0);

      await setCache('OFF', 1 << 20);
      expect((await run(cluster)).problems).toEqual([]);
      await setCache('ON', 0);
      expect((await run(cluster)).problems).toEqual([]);
    } finally {
      await setCache(was.type, was.size);
    }
  },
);
