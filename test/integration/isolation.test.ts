// Nothing that one client did reaches another, on a pool of one connection.

import { expect, test } from '../support/fixtures.js';
import { errorOf, withPool } from '../support/sharing.js';
import { settableVariables, variablesOf } from '../support/variables.js';

const ER_NO_REFERENCED_ROW = 1452;
const ADMIN = { user: 'admin', password: 'admin-secret' };
const USERS = [
  { name: 'app', password: 'app-secret' },
  { name: ADMIN.user, password: ADMIN.password },
];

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
    const proxy = await startProxy({ users: USERS, log: { level: 'warn' }, ...withPool({ max: 1 }) });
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
