// What the logger writes, in a process that then ends at once.

import { execFile } from 'node:child_process';
import { promisify, stripVTControlCharacters } from 'node:util';
import { expect, test } from 'vitest';
import { builtCli } from '../../support/build.js';

async function stderrOf({ terminal }, level, calls) {
  const module = (await builtCli()).replace('cli/main.js', 'telemetry/log.js');
  const program = `
    Object.assign(process.stderr, { isTTY: ${terminal}, hasColors: () => true });
    const log = (await import(${JSON.stringify(module)})).createLogger('${level}');
    ${calls};
    process.exit(0);`;
  return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program])).stderr;
}

test('off a terminal, each record at or above the level is a line of JSON on stderr', async () => {
  const text = await stderrOf({ terminal: false }, 'warn', "log.info('hidden'); log.warn({ server: 'db1' }, 'down')");
  expect(JSON.parse(text)).toEqual({
    level: 'warn',
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    server: 'db1',
    msg: 'down',
  });
});

test('on a terminal, a record is one readable line', async () => {
  const text = await stderrOf({ terminal: true }, 'info', "log.warn({ server: 'db1' }, 'down')");
  expect(stripVTControlCharacters(text)).toMatch(/^\[[\d:.]+\] WARN: down \{"server":"db1"\}\n$/);
});

test('an exit waits for lines that the reader has yet to take', async () => {
  const text = await stderrOf({ terminal: false }, 'info', "for (let i = 0; i < 800; i++) log.info('x'.repeat(1000))");
  expect(text.split('\n')).toHaveLength(801);
});
