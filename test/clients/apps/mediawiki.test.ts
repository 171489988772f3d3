// MediaWiki, which wraps every web request in a REPEATABLE READ transaction.

import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../../support/fixtures.js';
import { GOAL } from '../read-share.js';
import { ADMIN, test } from './site.js';

/** Added to what the installer writes. Debian's cache folder is in /var. */
const settings = (folder: string, cache: string) => `
$wgMainCacheType = ${cache};
$wgCacheDirectory = '${folder}/cache';
$wgPingback = false;
$wgUseInstantCommons = false;
$wgEnableEmail = false;
$wgShowExceptionDetails = true;
`;

/** Installs a wiki, edits an article, and gives the shares of the reads of its views. */
async function runWiki(site, scratch, { hasApcu }) {
  const root = site.packaged('mediawiki');
  const env = { MW_CONFIG_FILE: join(scratch.path, 'LocalSettings.php') };
  const maintain = (script: string, ...args: string[]) => site.php([join(root, 'maintenance', script), ...args], env);
  const { host, name, user, password } = site.database;
  await maintain(
    'install.php',
    ...[`--dbserver=${host}`, `--dbname=${name}`, `--dbuser=${user}`, `--dbpass=${password}`],
    ...[`--server=${site.origin}`, '--scriptpath=', `--confpath=${scratch.path}`, `--pass=${ADMIN.password}`],
    ...['Lock wiki', ADMIN.name],
  );
  appendFileSync(env.MW_CONFIG_FILE, settings(scratch.path, hasApcu ? 'CACHE_ACCEL' : 'CACHE_NONE'));
  // MediaWiki knows APCu by that function.
  await site.serve(root, env, hasApcu ? [] : ['apcu_fetch']);
  const [author, reader] = [site.visitor(), site.visitor()];
  const view = (title: string) => reader(`/index.php?title=${title}`);
  expect(await view('Main_Page')).toContain('MediaWiki has been installed');

  const api = async (form) => JSON.parse(await author('/api.php', { format: 'json', ...form }));
  const token = async (type: string) =>
    (await api({ action: 'query', meta: 'tokens', type })).query.tokens[`${type}token`];
  const login = { action: 'login', lgname: ADMIN.name, lgpassword: ADMIN.password, lgtoken: await token('login') };
  expect(await api(login)).toMatchObject({ login: { result: 'Success' } });
  const texts = ['The gate is open 🌊', 'The gate is shut 你好'];
  for (const text of texts) {
    const edit = { action: 'edit', title: 'Gate', text: `${text}. See [[Main Page]].`, token: await token('csrf') };
    expect(await api(edit)).toMatchObject({ edit: { result: 'Success' } });
    expect(await view('Gate')).toContain(text);
  }
  const history = await view('Gate&action=history');
  expect(history.match(/data-mw-revid=/g)).toHaveLength(texts.length);

  // A page view writes while there are jobs left to run, and when it is the first to fill a cache.
  await maintain('runJobs.php');
  const version = /content="(MediaWiki [\d.]+)"/.exec(await view('Gate'))?.[1];
  return site.shares(`${version} ${hasApcu ? 'with' : 'without'} APCu, article`, async () =>
    expect(await view('Gate')).toContain(texts.at(-1)),
  );
}

// Debian's package recommends APCu, so apt installs it, and the web installer then chooses it as the cache.
test('MediaWiki installs, saves edits, and reads its pages on replicas', async ({ site, scratch }) => {
  const { off, optimistic } = await runWiki(site, scratch, { hasApcu: true });
  expect(optimistic.percentage, optimistic.onPrimary).toBeGreaterThanOrEqual(GOAL);
  expect(off.percentage).toBeLessThan(GOAL - 20);
});

// This one falls short of the goal. Every view then writes: it rebuilds the cache of messages, under a named lock.
test('without APCu, MediaWiki asks the primary only for locks and about the server itself', async ({
  site,
  scratch,
}) => {
  const { off, optimistic } = await runWiki(site, scratch, { hasApcu: false });
  const needsPrimary = /GET_LOCK\(|RELEASE_LOCK\(|@@GLOBAL\.read_only|@@server_id/;
  expect(optimistic.reads.primary.filter((sql) => !needsPrimary.test(sql))).toEqual([]);
  expect(optimistic.percentage - off.percentage).toBeGreaterThan(50);
});
