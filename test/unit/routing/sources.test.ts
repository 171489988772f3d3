// Hints, connection settings and schemas, and their precedence.

import { describe, expect, test } from 'vitest';
import { applyPreference } from '../../../src/routing/preferences.js';
import { NO_PREFERENCES } from '../../../src/routing/route-hints.js';
import { routerWith, TWO_SOURCES } from './routers.js';

const invalid = (text: string) => ({ type: 'invalid', message: expect.stringContaining(text) });

test('with one source and nothing asked, statements share their hints', () => {
  const { steer } = routerWith();
  expect(steer('SELECT * FROM t')).toBe(steer('DELETE FROM other.u'));
  expect(steer('BEGIN')).toMatchObject({ source: 'main', needsSource: false });
});

describe('the source', () => {
  test.each([
    ['SELECT * FROM TECH.teacher', 'stu', 'school', true],
    ['SELECT * FROM teacher', 'tech', 'school', true],
    ['SELECT * FROM unlisted.t', 'tech', 'main', true],
    ['SELECT * FROM tech.teacher, information_schema.tables', 'stu', 'school', true],
    ['SELECT * FROM information_schema.tables', 'tech', 'school', true],
    ['SELECT 1', 'tech', 'school', false],
    ['BEGIN', undefined, 'main', false],
    ['USE tech', 'stu', 'school', true],
    ['USE tech; SELECT 1; SELECT * FROM teacher', 'stu', 'school', true],
    ['CALL p()', 'tech', 'school', true],
    ['CALL tech.p()', 'stu', 'school', true],
    ['SELECT tech.f()', 'stu', 'school', true],
    ['EXECUTE s', 'tech', 'school', true],
    ["EXECUTE IMMEDIATE 'SELECT * FROM tech.teacher'", 'stu', 'school', true],
    ['SHOW TABLES FROM tech', 'stu', 'school', true],
    ['CREATE DATABASE IF NOT EXISTS tech', 'stu', 'school', true],
  ])('of %s in %s is %s', (sql, schema, source, needsSource) => {
    expect(routerWith([], TWO_SOURCES).steer(sql, { schema })).toMatchObject({ source, needsSource });
  });

  test.each([
    'SELECT * FROM stu.student JOIN tech.teacher',
    'INSERT INTO student SELECT * FROM tech.teacher',
    'SELECT * FROM student; USE tech',
    'SELECT tech.f(a) FROM student',
  ])('of %s is ambiguous', (sql) => {
    const refusal = routerWith([], TWO_SOURCES).steer(sql, { schema: 'stu' });
    expect(refusal).toEqual(invalid('"school" (schema "tech")'));
    expect(refusal).toEqual(invalid('"main" (schema "stu")'));
  });

  test("comes from the hint, the setting, the rule, the schema and the user's, in that order", () => {
    const more = ['hinted', 'set', 'ruled', 'home'].map((name) => `[sources.${name}]\nprimary = "${name}"\n`).join('');
    const { steer } = routerWith(['when = { kind = "select" }, source = "ruled"'], TWO_SOURCES + more);
    const client = { homeSource: 'home' };
    const set = { ...client, preferences: { source: 'set' } };
    expect(steer('SELECT * FROM tech.t /* sluice: source=hinted */', set).source).toBe('hinted');
    expect(steer('SELECT * FROM tech.t', set).source).toBe('set');
    expect(steer('SELECT * FROM tech.t', client).source).toBe('ruled');
    expect(steer('DELETE FROM tech.t', client).source).toBe('school');
    expect(steer('DELETE FROM t', client).source).toBe('home');
    expect(steer('SELECT 1; DELETE FROM tech.t', client)).toEqual(invalid('"ruled" (rule "#1")'));
  });

  test('is an error when unknown, or the default without strict', () => {
    const sql = '/* sluice: source=nope */ SELECT 1';
    expect(routerWith([], TWO_SOURCES).steer(sql)).toEqual(
      invalid('unknown source "nope"; the sources are main, school'),
    );
    const lenient = routerWith([], `${TWO_SOURCES}strict = false`);
    expect(lenient.steer(sql, { homeSource: 'school' })).toMatchObject({ source: 'main', unknownSource: 'nope' });
  });

  test('of a setting does not keep a client from committing or from changing it', () => {
    const { steer } = routerWith([], TWO_SOURCES);
    for (const source of ['school', 'removed']) {
      for (const sql of ['COMMIT', 'SET sluice_source = DEFAULT']) {
        expect(steer(sql, { preferences: { source } })).toMatchObject({ type: 'steer', needsSource: false });
      }
    }
    expect(steer('SELECT 1', { preferences: { source: 'removed' } })).toEqual(invalid('"removed"'));
  });
});

describe('a hint', () => {
  test('beats the setting, which beats the rule, one key at a time', () => {
    const { steer } = routerWith(['route = "primary", consistency = "strong", timeout = "2s"'], TWO_SOURCES);
    const preferences = { route: 'replica', consistency: 'session' };
    expect(steer('SELECT 1')).toMatchObject({ route: 'primary', by: 'rule', consistency: 'strong', timeout: 2000 });
    expect(steer('SELECT 1', { preferences })).toMatchObject({
      route: 'replica',
      by: 'setting',
      consistency: 'session',
    });
    expect(steer('/* sluice: PRIMARY, tag = reports */ SELECT 1', { preferences })).toMatchObject({
      route: 'primary',
      by: 'hint',
      consistency: 'session',
      tag: 'reports',
      timeout: 2000,
    });
  });

  test('may overrule a doubt, and never sends a write to a replica', () => {
    const { decide } = routerWith();
    expect(decide('/* sluice: replica */ SELECT f()')).toEqual({ route: 'replica', reason: 'hint' });
    expect(decide('/* sluice: replica */ DELETE FROM t').route).toBe('primary');
    expect(decide('/* sluice: replica */ SELECT 1 FOR UPDATE').route).toBe('primary');
  });

  test.each(['', 'master', 'primary replica', 'primary,', 'primary, replica', 'source=', 'consistency=weak', 'a=b'])(
    '"%s" is malformed',
    (hint) => expect(routerWith().steer(`SELECT 1 /* sluice: ${hint} */`)).toEqual(invalid(`malformed hint "${hint}"`)),
  );

  test('needs a tag that its source has', () => {
    const { steer } = routerWith([], TWO_SOURCES);
    expect(steer('/* sluice: source=school, tag=reports */ SELECT 1')).toEqual(invalid('unknown tag "reports"'));
  });
});

test('a setting is checked, kept and reset', () => {
  const { router } = routerWith([], TWO_SOURCES);
  const set = (name: string, value?: string, before = NO_PREFERENCES) => applyPreference(before, name, value, router);
  const both = set('sluice_source', 'school', set('sluice_route', 'PRIMARY'));
  expect(both).toEqual({ route: 'primary', source: 'school', consistency: undefined });
  expect(set('sluice_source', undefined, set('sluice_route', undefined, both))).toEqual(NO_PREFERENCES);
  expect(set('sluice_consistency', 'strong').consistency).toBe('strong');
  expect(set('sluice_consistency', 'weak')).toEqual(invalid('sluice_consistency cannot be "weak"'));
  expect(set('sluice_source', 'nope')).toEqual(invalid('unknown source "nope"'));
  expect(set('sluice_tag', 'a')).toEqual(invalid('unknown setting "sluice_tag"'));
});
