// `sluice import` of files that are very large, deep or circular: each is imported, or gets a message with the place.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are Spring's placeholders.

import { join } from 'node:path';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { PrimaryNames } from '../../../src/tools/import/affinity.js';
import { importSpring } from '../../../src/tools/import/import.js';
import { folderWith } from '../../support/folder.js';

const lines = (count: number, make: (index: number) => string) =>
  `${Array.from({ length: count }, (_, index) => make(index)).join('\n')}\n`;
const imported = (name: string, text: string) => importSpring(join(folderWith({ [name]: text }), name));
const tablesOf = (name: string, text: string) => JSON.parse(JSON.stringify(parse(imported(name, text).toml)));
const SOURCE = 'spring.datasource.url=jdbc:mysql://db/shop';

test('2,000 data sources of one name each get a source, an account and their replica', () => {
  const text = lines(2000, (i) =>
    [
      `app${i}.datasource.master.url=jdbc:mysql://p${i}/db${i}`,
      `app${i}.datasource.master.username=u${i}`,
      `app${i}.datasource.slave.url=jdbc:mysql://r${i}/db${i}`,
    ].join('\n'),
  );
  const { sources, users } = tablesOf('a.properties', text);
  expect(Object.keys(sources)).toHaveLength(2000);
  expect(sources.master_2000).toEqual({ primary: 'p1999:3306', replicas: ['r1999:3306'], schemas: ['db1999'] });
  expect(users[0].backend.master_2000).toEqual({ user: 'u1999', password: '${MASTER_2000_PASSWORD}' });
});

test('2,000 data sources in YAML may share one anchor', () => {
  const entries = lines(2000, (i) => `  ds${i}: { <<: *shared, url: "jdbc:mysql://h${i}/db${i}" }`);
  const { sources } = tablesOf(
    'a.yml',
    `shared: &shared { username: app, max-active: 7 }\nspring.datasource:\n${entries}`,
  );
  expect(Object.keys(sources)).toHaveLength(2000);
  expect(sources.ds1999).toEqual({ primary: 'h1999:3306', schemas: ['db1999'], pool: { max: 7 } });
});

test('each of 10,000 replicas finds its primary among as many of one schema', () => {
  const word = (i: number) => `x${String(i).replace(/\d/g, (digit) => 'bcdfghjklm'[digit])}`;
  const words = Array.from({ length: 10_000 }, (_, i) => word(i));
  const primaries = new PrimaryNames(words.map((each) => `db_${each}_master`));
  expect(words.map((each) => primaries.closestTo(`db_${each}_slave`).position)).toEqual([...words.keys()]);
  expect(primaries.closestTo('db_slave')).toEqual({ position: 0, isTied: true });
});

test('a chain of 10,000 profile groups is followed to its end', () => {
  const groups = lines(10_000, (i) => `spring.profiles.group.p${i}=p${i + 1}`);
  const text = `spring.profiles.active=p0\n${groups}#---\nspring.config.activate.on-profile=p10000\n${SOURCE}`;
  expect(imported('a.properties', text).profiles).toHaveLength(10_001);
});

test('a host may be made of many variables', () => {
  const host = '${A}'.repeat(60);
  expect(tablesOf('a.properties', `spring.datasource.url=jdbc:mysql://${host}/shop`).sources.main.primary).toBe(host);
});

const DOTTED = `${'a.'.repeat(100_000)}a`;
const TOO_DEEP = 'the file has a key of more than 100 parts or levels';
const doubling = lines(60, (i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`);
const chain = lines(5000, (i) => `k${i}=\${k${i + 1}}`);
const multiplying = lines(10, (i) => `k${i}=${`\${k${i + 1}}`.repeat(50)}`);

test.each([
  ['a dotted key', 'a.properties', `a=1\n#---\n${DOTTED}=1`, `a.properties:3:1: ${TOO_DEEP}`],
  ['a dotted key in YAML', 'a.yml', `a: 1\n? ${DOTTED}\n: 1`, `a.yml:2:3: ${TOO_DEEP}`],
  ['brackets within brackets', 'a.yml', `a: ${'['.repeat(100_000)}`, `a.yml:1:105: ${TOO_DEEP}`],
  ['lists within lists', 'a.yml', `${'- '.repeat(100_000)}a\nb: 1`, `a.yml:1:204: ${TOO_DEEP}`],
  [
    'a long key',
    'a.yml',
    `? ${'a'.repeat(20_000)}\n: 1`,
    'a.yml:1:3: the file has a key of more than 10000 characters',
  ],
  ['aliases that double', 'a.yml', `a0: &a0 [x, x]\n${doubling}`, 'a.yml:18:18: the file has aliases that repeat too'],
  [
    'a repeated key',
    'a.yml',
    `${lines(5000, (i) => `k${i}: 1`)}k7: 2`,
    'a.yml:5001:1: the file is not valid YAML: a key',
  ],
  ['a merge of text', 'a.yml', 'a: 1\n---\nb: { <<: c }', 'a.yml:2:1: the file has a "<<" in this document'],
  ['a chain of placeholders', 'a.properties', `${chain}spring.profiles.active=\${k0}`, ': spring.profiles.active has'],
  ['placeholders that multiply', 'a.properties', `${multiplying}k10=\n${SOURCE}\${k0}`, 'more than 500 placeholders'],
  ['a profile expression', 'a.properties', `spring.profiles=${'(!'.repeat(100_000)}a`, 'is nested more than 100 deep'],
])('%s is refused with its place', (_, name, text, message) => {
  expect(() => imported(name, text)).toThrow(message);
});
