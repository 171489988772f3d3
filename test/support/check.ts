// What the tests of `sluice check` share: a way to run it, and to say what it should find.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { check } from '../../src/tools/check/check.js';
import { expect, sourceOf } from './fixtures.js';
import { folderWith } from './folder.js';

export const APP = { name: 'app', password: 'app-secret' };

export async function run(cluster, { users = [APP], others = {}, ...source } = {}) {
  const path = join(folderWith(), 'proxy.toml');
  const main = { ...sourceOf(cluster), ...source };
  // A loaded machine must not make a healthy server look down.
  main.monitor = { timeout: '20s', ...main.monitor };
  writeFileSync(path, stringify({ proxy: { default_source: 'main' }, users, sources: { main, ...others } }));
  const report = await check(path, { offline: false });
  const problems = report.findings.filter(({ level }) => level !== 'ok');
  for (const { fix } of problems) expect(fix).toBeTruthy();
  expect(JSON.stringify(report)).not.toContain('-secret');
  const said = (node) => report.findings.filter(({ server }) => server === node.address).map(({ message }) => message);
  return { ok: report.ok, problems, said, path };
}

export function problem(level, topic, node, words, advice = '') {
  const [message, fix] = [expect.stringContaining(words), expect.stringContaining(advice)];
  return expect.objectContaining({ level, topic, server: node.address, message, fix });
}

/** Makes the account anew, since the shared cluster keeps accounts between tests. */
export async function createUser(cluster, name, ...grants) {
  await cluster.primary.query(`DROP USER IF EXISTS ${name}; CREATE USER ${name} IDENTIFIED BY 'own-secret'`);
  for (const grant of grants) await cluster.primary.query(`GRANT ${grant} TO ${name}`);
  await cluster.caughtUp();
  return { name, password: 'own-secret' };
}
