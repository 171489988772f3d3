// Accounts for tests, on the servers and as proxy.toml lists them.

import { ACCOUNTS } from '../../src/sandbox/accounts.js';

export const ADMIN = { ...ACCOUNTS.admin };
export const listed = ({ user, password }, keys = {}) => ({ name: user, password, ...keys });
export const APP_AND_ADMIN = [listed(ACCOUNTS.app), listed(ACCOUNTS.admin)];

/** Makes the account anew, since the shared cluster keeps accounts between tests. */
export async function createUser(cluster, user, password, grant = 'ALL ON shop.*') {
  await cluster.primary.query(`
    DROP USER IF EXISTS ${user}; CREATE USER ${user} IDENTIFIED BY '${password}'; GRANT ${grant} TO ${user}`);
  await cluster.caughtUp();
  return { user, password };
}
