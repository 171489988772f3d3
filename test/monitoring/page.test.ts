// The status page in headless Chromium.

import { chromium } from 'playwright-core';
import { afterAll, onTestFinished } from 'vitest';
import { findInstalled } from '../../src/sandbox/program.js';
import { apiOf } from '../support/api.js';
import { expect, test, until } from '../support/fixtures.js';

const installed = findInstalled('chromium', 'chromium-browser', 'google-chrome');
if (!installed) throw new Error('these tests need Chromium; on Debian, run: apt-get install chromium');
const browser = await chromium.launch({ executablePath: installed.path });
afterAll(() => browser.close());

const MARKUP = '<i id=made>x</i>';

async function open(proxy, options = {}) {
  const origin = `http://127.0.0.1:${proxy.adminPort}`;
  const page = await browser.newPage(options);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => request.url().startsWith(origin) || faults.push(request.url()));
  page.on('console', (line) => /Content.Security/.test(line.text()) && faults.push(line.text()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(origin);
  const shows = (selector, pattern) =>
    expect.poll(() => page.locator(selector).innerText(), { timeout: 30_000 }).toMatch(pattern);
  return { page, shows };
}

test('it shows servers, the offload, its reasons and live charts', async ({ cluster, proxy, connect }) => {
  const client = await connect();
  for (const lock of ['', '', '', 'FOR UPDATE']) await client.query(`SELECT v FROM t ${lock}`);
  const { page, shows } = await open(proxy);
  await shows('#figures', /Off the primary\s+75\.0%/);
  await shows('#reasons', /locking read\s+A read that takes locks\s+25\.0%/);
  await shows('.server >> nth=0', new RegExp(`primary\\s+${cluster.primary.address}\\s+serving[^]+max 50`));
  await shows('.server >> nth=2', /replica[\s\S]+lag \d/);

  await until(async () => {
    await client.query('UPDATE t SET v = v + 1');
    return /writes (0\.)?[1-9]/.test(await page.locator('.server').first().innerText());
  });
  for (const line of ['.server .stroke.writes', '#latency .stroke.p99'])
    expect(await page.locator(line).first().getAttribute('d')).toMatch(/^M[\d.,L-]+h0$/);

  await apiOf(proxy)(`POST /sources/main/servers/${cluster.replicas[1].address}/drain`);
  await apiOf(proxy)('POST /sources/main/pause');
  await shows('.server >> nth=2', /drained/);
  await shows('#health', /writes paused\s+1 server not serving/);
  await proxy.stop();
  await shows('#trouble', /No answer from Sluice/);
});

test('it says what splitting would move, and names a transaction that holds up a replica', async ({
  proxy,
  connect,
}) => {
  const [client, other] = [await connect(), await connect()];
  for (const sql of ['BEGIN', 'SELECT v FROM t', 'COMMIT']) await client.query(sql);
  const { shows } = await open(proxy);
  await shows('#sources', /split_transactions = "optimistic" would move 33% of the primary's statements/);
  await client.query('START TRANSACTION READ ONLY');
  expect(await client.value('SELECT @@server_id FROM t')).not.toBe(1);
  await other.query('DROP TABLE t');
  await shows(
    '#sources',
    new RegExp(`Replication on \\S+ waits for the transaction of client ${client.threadId} \\(app\\)`),
  );
});

test('digests sort by a column, either way', async ({ proxy, connect }) => {
  const client = await connect();
  for (const name of ['once', 'twice', 'twice']) await client.query(`SELECT 1 AS ${name}`);
  const { page, shows } = await open(proxy);
  for (const order of [/twice[\s\S]+once/, /once[\s\S]+twice/]) {
    await page.getByRole('button', { name: 'Count' }).click();
    await shows('#digests tbody', order);
  }
  expect(await page.locator('th[aria-sort=ascending]').innerText()).toBe('Count');
});

test('SQL and user names show as text', async ({ cluster, startProxy, connect }) => {
  const proxy = await startProxy({
    users: [{ name: MARKUP, password: 'pw', backend: { main: cluster.accounts.app } }],
  });
  const client = await connect({ proxy, user: MARKUP, password: 'pw' });
  const sql = `SELECT GET_LOCK('page', 0) AS \`${MARKUP}\``;
  await client.query(sql);
  const { page, shows } = await open(proxy);
  await shows('#digests', MARKUP);
  await shows('#clients', new RegExp(`${MARKUP}\\s+127.0.0.1\\s+idle\\s+named lock`));

  await page.getByLabel('SQL').fill(sql);
  await page.getByRole('button', { name: 'Explain' }).click();
  await shows('#explanation', new RegExp(`primary function[^]+${MARKUP}`));
  await page.getByLabel('User').fill(`${MARKUP}2`);
  await page.getByRole('button', { name: 'Explain' }).click();
  await shows('#explanation', `unknown user "${MARKUP}2"`);
  expect(await page.locator('#made').count()).toBe(0);
});

test('it asks for the token, and keeps it for the tab', async ({ startProxy }) => {
  const { page, shows } = await open(await startProxy({ admin: { token: 'secret' } }));
  const offer = async (token) => {
    await page.getByLabel('admin.token').fill(token);
    await page.getByRole('button', { name: 'Open' }).click();
  };
  await offer('wrong');
  await shows('#login-problem', /not the value/);
  expect(await page.locator('main').isVisible()).toBe(false);
  await offer('secret');
  await shows('#sources', /Source main/);
  await page.reload();
  await shows('#sources', /Source main/);
});

test('it follows the system into the dark, has a switch, and fits a phone', async ({ proxy }) => {
  const { page, shows } = await open(proxy, { colorScheme: 'dark', viewport: { width: 380, height: 700 } });
  const brightness = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  await shows('#sources', /Source main/);
  expect(await brightness()).toBeLessThan(50);
  await page.getByRole('button', { name: 'Light / dark' }).click();
  expect(await brightness()).toBeGreaterThan(200);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(380);
});
