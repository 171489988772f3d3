// `sluice explain`, run in this process.

import { join } from 'node:path';
import { Command } from 'commander';
import { afterEach, expect, test, vi } from 'vitest';
import { explainCommand } from '../../../src/cli/explain.js';
import { folderWith } from '../../support/folder.js';
import { CASES } from './cases.js';
import { TWO_SOURCES, tomlWith } from './routers.js';

afterEach(() => {
  vi.restoreAllMocks();
  process.exitCode = undefined;
});

function explain(...args: string[]) {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  const command = explainCommand()
    .exitOverride()
    .configureOutput({ writeErr: () => {} });
  new Command().addCommand(command).parse(['explain', ...args], { from: 'user' });
  return write.mock.lastCall[0] as string;
}

const configWith = (rules: string[]) => join(folderWith({ 'proxy.toml': tomlWith(rules, TWO_SOURCES) }), 'proxy.toml');

test('gives the right route for every case without being told the server', () => {
  const config = configWith([]);
  for (const { sql, route, needsServer } of CASES) {
    // A function that is built into one server could be a stored one on the other.
    expect(JSON.parse(explain(sql, '--json', '-c', config)).route, sql).toBe(needsServer ? 'primary' : route);
  }
});

test('names the source, the rule and the digest', () => {
  const config = configWith(['name = "fresh", when = { user = "app", table = "tech.*" }, route = "primary"']);
  const args = ['SELECT * FROM teacher WHERE id = 7', '-c', config, '--user', 'app', '--schema', 'tech'];
  expect(JSON.parse(explain(...args, '--json'))).toMatchObject({
    route: 'primary',
    source: 'school',
    reason: 'rule',
    rule: 'fresh',
    digest_text: 'select * from teacher where id = ?',
  });
  expect(explain(...args)).toMatch(
    /^route +primary\nsource +school\nreason +rule\nrule +fresh\ntables +tech.teacher\ndigest +[\da-f]{12}\n/,
  );
});

test('reports a denial as a route, and a malformed hint as a failure', () => {
  const config = configWith(['name = "wall", when = { client = "10.0.0.0/8" }, route = "deny"']);
  const denied = JSON.parse(explain('SELECT 1', '-c', config, '--client', '10.0.0.1', '--json'));
  expect([denied.route, denied.rule, process.exitCode]).toEqual(['deny', 'wall', undefined]);
  expect(explain('SELECT 1 /* sluice: x */', '-c', config)).toContain('malformed hint "x"');
  expect(process.exitCode).toBe(1);
});

test("goes by the server's version when it is given", () => {
  const args = ['SELECT NVL(1, 2)', '-c', configWith([])];
  expect(explain(...args)).toContain('primary');
  expect(explain(...args, '--server', '10.11.6-MariaDB')).toContain('replica');
});

test('refuses an unknown user or option', () => {
  expect(() => explain('SELECT 1', '-c', configWith([]), '--user', 'nobody')).toThrow('has no user "nobody"');
  expect(() => explain('--jsno')).toThrow("unknown option '--jsno'");
});

test('a statement without quotes is told from a mistyped option', () => {
  expect(() => explain('SELECT', '1')).toThrow('put the statement in quotes');
  expect(() => explain('SELECT 1', '--jsno')).toThrow("unknown option '--jsno'");
});
