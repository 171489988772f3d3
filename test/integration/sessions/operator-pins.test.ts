// State that only an operator's statements make, and that ties a client to its connection.

import { ACCOUNTS } from '../../../src/sandbox/accounts.js';
import { expect, flavor, until } from '../../support/fixtures.js';
import { pinned, test as sharing, withPool } from '../../support/sharing.js';

const { admin } = ACCOUNTS;

const test = sharing.extend({
  /** Sluice for the administrator, with two connections to each server. */
  small: async ({ startProxy }, use) =>
    use(await startProxy({ users: [{ name: admin.user, password: admin.password }], ...withPool({}) })),
});

const BACKUP_LOCKS = {
  mysql: [['LOCK INSTANCE FOR BACKUP', 'UNLOCK INSTANCE']],
  mariadb: [
    ['BACKUP STAGE START; BACKUP STAGE BLOCK_DDL', 'BACKUP STAGE END'],
    ['BACKUP LOCK shop.b', 'BACKUP UNLOCK'],
  ],
};

test.for(BACKUP_LOCKS[flavor])(
  "%s holds up others' DDL, until %s or until its client has left",
  async ([lock, unlock], { cluster, small, connect }) => {
    const [holder, other] = [await connect({ proxy: small, ...admin }), await connect({ proxy: small, ...admin })];
    const waiting =
      "SELECT 1 FROM information_schema.processlist WHERE state LIKE 'Waiting for%lock' AND info LIKE 'ALTER%'";
    for (const release of [() => holder.query(unlock), () => holder.end()]) {
      for (const sql of lock.split('; ')) await holder.query(sql);
      expect(await pinned(small, 'backup_lock')).toBe(1);
      const altering = other.query("ALTER TABLE b COMMENT 'altered', FORCE");
      await until(() => cluster.primary.value(waiting));
      await release();
      await altering;
      expect(await pinned(small)).toBe(0);
    }
  },
);

test("after FLUSH STATUS, the counters are the client's own until a reset", async ({ small, connect, direct }) => {
  const [client, other] = [await connect({ proxy: small, ...admin }), await connect({ proxy: small, ...admin })];
  const count = async (subject) => {
    await subject.query('FLUSH LOCAL STATUS');
    for (const id of [1, 2, 3]) {
      await subject.query('SELECT v FROM t WHERE id = ?', [id]);
      await other.query('UPDATE t SET v = v WHERE id = ?', [id]);
    }
    return subject.rows("SHOW SESSION STATUS WHERE Variable_name IN ('Handler_read_key', 'Com_update')");
  };
  expect(await count(client)).toEqual(await count(await direct(admin)));
  expect(await pinned(small, 'status_counters')).toBe(1);
  await client.reset();
  expect(await pinned(small)).toBe(0);
});
