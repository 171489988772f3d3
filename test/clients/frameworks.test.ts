// Frameworks that read inside transactions, at their default settings, under `split_transactions`.
//
// Each program is the same small shop. It gets a request as a line, an action and a product's id, and answers with one:
// `show` and `rank` only read; `sell` reads, updates, commits and reads back; `decline` reads, updates and fails.

import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, flavor, test } from '../support/fixtures.js';
import { here, PROGRAMS, QUICK_START } from './programs.js';
import { GOAL, ReadShare, setMode, UNHURRIED } from './read-share.js';

const MODES = ['off', 'exact', 'optimistic'];
const ROUNDS = 6;

const FRAMEWORKS = [
  { name: 'SQLAlchemy', needs: 'optimistic', language: 'python', args: [here('python/shop_sqlalchemy.py')] },
  { name: 'Django with ATOMIC_REQUESTS', needs: 'exact', language: 'python', args: [here('python/shop_django.py')] },
  { name: 'Spring Data JPA', needs: 'optimistic', language: 'jpa', args: [...QUICK_START, 'shop.Shop'] },
];

async function stockShop(cluster) {
  const products = ['tea', 'rice', 'salt'].map((name, i) => ({
    id: i + 1,
    name,
    stock: 100 + i,
    reviews: [`good ${name}`, `more ${name}`],
  }));
  await cluster.primary.query(
    `CREATE TABLE shop.product (id INT PRIMARY KEY, name VARCHAR(50), stock INT);
    CREATE TABLE shop.review (id INT AUTO_INCREMENT PRIMARY KEY, product_id INT, body VARCHAR(50));
    INSERT INTO shop.product VALUES ?;
    INSERT INTO shop.review (product_id, body) VALUES ?`,
    [
      products.map(({ id, name, stock }) => [id, name, stock]),
      products.flatMap(({ id, reviews }) => reviews.map((body) => [id, body])),
    ],
  );
  await cluster.caughtUp();
  return products;
}

function startShop(scratch, program, args, env) {
  const child = scratch.spawn(program, args, { env, cwd: scratch.path, stdio: 'pipe' });
  const closed = once(child, 'close');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  let errors = '';
  child.stderr.on('data', (text) => (errors += text));
  child.stdin.on('error', () => {});
  return {
    async expectAnswer(request: string, answer: string) {
      child.stdin.write(`${request}\n`);
      const { value, done } = await lines.next();
      if (done) await closed;
      expect(value, `${request}\n${errors.slice(-20_000)}`).toBe(answer);
    },
    async stop() {
      child.stdin.end();
      expect((await closed)[0], errors).toBe(0);
    },
  };
}

/** Every answer must show the sales before it. Only the requests that do not write are measured. */
async function trade({ expectAnswer }, products, share: ReadShare) {
  for (let round = 0; round < ROUNDS; round++) {
    const sold = products[round % products.length];
    await expectAnswer(`sell ${sold.id}`, `${--sold.stock} left`);
    if (round % 3 === 0) await expectAnswer(`decline ${sold.id}`, 'declined');
    const ranking = products.toSorted((a, b) => a.stock - b.stock || a.id - b.id);
    await share.measure(async () => {
      for (const [place, { id, name, stock, reviews }] of ranking.entries()) {
        await expectAnswer(`show ${id}`, `${name}: ${stock} left; ${reviews.join(', ')}`);
        await expectAnswer(`rank ${id}`, `${place + 1} of ${ranking.length}`);
      }
    });
  }
}

test.for(FRAMEWORKS)(
  '$name needs the mode $needs to read on replicas',
  async ({ name, needs, language, args }, { cluster, startProxy, scratch }) => {
    const products = await stockShop(cluster);
    const proxy = await startProxy({ sources: { main: { ...UNHURRIED, split_transactions: needs } } });
    const { user, password } = cluster.accounts.app;
    const env = { SLUICE_PORT: String(proxy.port), SLUICE_USER: user, SLUICE_PASSWORD: password, JDBC_DRIVER: flavor };
    const shop = startShop(scratch, await PROGRAMS[language](), args, env);

    // The lesser modes show that the measure can fall short.
    const lesserModes = MODES.slice(0, MODES.indexOf(needs));
    const shares: Record<string, ReadShare> = {};
    for (const mode of [needs, ...lesserModes]) {
      await setMode(proxy, mode);
      shares[mode] = new ReadShare(cluster);
      await trade(shop, products, shares[mode]);
    }
    await shop.stop();
    const figures = [...lesserModes, needs].map((mode) => `${mode} ${shares[mode]}`);
    console.log(`${name} on ${cluster.serverName}, reads on replicas: ${figures.join(', ')}`);

    expect(shares[needs].percentage, shares[needs].onPrimary).toBeGreaterThanOrEqual(GOAL);
    for (const mode of lesserModes) expect(shares[mode].percentage, mode).toBeLessThan(GOAL - 20);
    const stored = await cluster.primary.query('SELECT stock FROM shop.product ORDER BY id');
    expect(stored).toEqual(products.map(({ stock }) => ({ stock })));
    expect(proxy.logs.filter(({ level }) => level === 'error')).toEqual([]);
  },
);
