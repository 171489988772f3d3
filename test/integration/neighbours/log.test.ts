// A log that cannot be written costs lines, and nothing else.

import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, createReadStream, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, until } from '../../support/fixtures.js';
import { runWithLog } from '../../support/proxy.js';
import { errorOf } from '../../support/sharing.js';

const DROPPED = 'sluice_log_dropped_lines_total';
/** Each statement makes a line of 4 KiB. */
const WORDY = { log: { level: 'debug', literals: true } };
const STATEMENT = `SELECT 1 /* ${'x'.repeat(4000)} */`;

test('on a full disk, lines are dropped and counted', async ({ cluster, scratch, connect }) => {
  const full = openSync('/dev/full', 'w');
  const proxy = await runWithLog(scratch, cluster, {}, full).finally(() => closeSync(full));
  const before = await proxy.metric(DROPPED);
  expect(await errorOf(connect({ proxy, password: 'wrong' }))).toBe(1045);
  expect(await (await connect({ proxy })).value('SELECT v FROM t WHERE id = 1')).toBe(10);
  expect(await proxy.metric(DROPPED)).toBeGreaterThan(before);
  expect(await proxy.stop()).toBe(0);
});

test.for([
  ['pipe', 1],
  ['socket', 2],
])(
  'behind a %s that nobody reads, %i workers serve on, and the log says so when it is read',
  async ([kind, workers], { cluster, scratch, connect }) => {
    const fifo = join(scratch.path, 'log');
    execFileSync('mkfifo', [fifo]);
    const pipe = openSync(fifo, constants.O_RDWR);
    const proxy = await runWithLog(scratch, cluster, { ...WORDY, proxy: { workers } }, kind === 'pipe' ? pipe : 'pipe');
    const client = await connect({ proxy });
    await until(async () => {
      for (let i = 0; i < 400; i++) await client.query(STATEMENT);
      return proxy.metric(DROPPED);
    });

    const reader = proxy.child.stderr ?? createReadStream(fifo);
    let text = '';
    reader.on('data', (chunk) => {
      text += chunk;
    });
    await until(() => text.includes('lines were dropped'));
    const dropped = await proxy.metric(DROPPED);
    closeSync(pipe);
    await Promise.all([proxy.stop(), once(reader, 'end')]);
    const lines = text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.filter(({ msg }) => msg.startsWith('lines were dropped'))).toMatchObject([
      { level: 'warn', lines: dropped },
    ]);
    expect(lines.at(-1).msg).toBe('stopped');
  },
);

test('the last lines reach a file before the exit, and a log that is never read does not prevent one', async ({
  cluster,
  scratch,
  connect,
}) => {
  const path = join(scratch.path, 'log');
  const file = openSync(path, 'w');
  const [toFile, unread] = await Promise.all([file, 'pipe'].map((log) => runWithLog(scratch, cluster, WORDY, log)));
  closeSync(file);
  for (const proxy of [toFile, unread]) {
    const client = await connect({ proxy });
    for (let i = 0; i < 200; i++) await client.query(STATEMENT);
  }
  expect(await Promise.all([toFile.stop(), unread.stop()])).toEqual([0, 0]);
  const messages = readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  expect([messages.filter((msg) => msg === 'statement').length, messages.at(-1)]).toEqual([200, 'stopped']);
});
