// Where tokens end, under each syntax.

import { expect, test } from 'vitest';
import { analyze } from '../../../src/sql/analyze.js';
import { decodeName } from '../../../src/sql/charsets.js';
import { FUNCTION_GROUPS } from '../../../src/sql/functions.js';
import { Lexer } from '../../../src/sql/lexer.js';
import { factsOf, kindsOf, MARIADB, MYSQL, syntaxOf, traitsOf } from './syntaxes.js';

function split(text: string, syntax = MARIADB) {
  const lexer = new Lexer(Buffer.from(text, 'latin1'), 0, syntax);
  const tokens = [];
  while (lexer.next() !== 'end') tokens.push(text.slice(lexer.start, lexer.end));
  return tokens;
}

test.each([
  ['1e3FROM 1.FROM .5e-1x', ['1e3', 'FROM', '1.', 'FROM', '.5e-1', 'x']],
  ['1from 0x1F 0x1G t.1a', ['1from', '0x1F', '0x1G', 't', '.', '1a']],
  ['\\NFROM', ['\\N', 'FROM']],
  ["x'00'N'a''b'_utf8'c'", ["x'00'", "N'a''b'", '_utf8', "'c'"]],
  ['a<=>b:=c->>d', ['a', '<=>', 'b', ':=', 'c', '->>', 'd']],
  ["@a.b$ @'a b' @@x", ['@a.b$', "@'a b'", '@@', 'x']],
  ['1--1 -- 2\n3--\t4\n5#6\n7--', ['1', '-', '-', '1', '3', '5', '7']],
  ['1/*/2*/3/* /* */4*/*5*/6', ['1', '3', '4', '*', '6']],
  ['/*!40001 1*/2/*!3 /* 4 */ 5 */', ['1', '2', '3', '5']],
  ['/*!999999 1 /* 2 */ 3 */ 4', ['4']],
  ["/*! '*/' */ `a\\`b", ["'*/'", '`a\\`', 'b']],
])('%j is split as a server splits it', (text, tokens) => expect(split(text)).toEqual(tokens));

test('an executable comment runs only on the servers that its version and mark select', () => {
  const text = '/*!50600 a*/ /*!80000 b*/ /*M! c*/ /*!100100 d*/ /*M!110000 e*/ /*!100100f*/';
  expect(split(text)).toEqual(['a', 'c', 'd', 'f']);
  expect(split(text, MYSQL)).toEqual(['a', 'b', '0f']);
  expect(split(text, syntaxOf('mysql', 50729))).toEqual(['a', '0', 'd', '0f']);
});

test('sql_mode decides whether a backslash escapes', () => {
  expect(split(`'\\' a ' "\\" b "`)).toHaveLength(2);
  expect(split(`'\\' a`, { ...MARIADB, noBackslashEscapes: true })).toEqual(["'\\'", 'a']);
  expect(split(`"\\" b`, { ...MARIADB, ansiQuotes: true })).toEqual(['"\\"', 'b']);
  expect(traitsOf('SELECT "f"(1)', { ...MARIADB, ansiQuotes: true })).toContain('ROUTINE');
});

test.each(['gbk', 'gb18030', 'big5', 'sjis', 'cp932'])(
  'a second byte in %s is no backslash or back quote',
  (charset) => {
    const tokens = ["'\xe0\\'", '`\xe0``', 'a\xe0`b', "'\\\xe0'"];
    expect(split(tokens.join(' '), { ...MARIADB, charset })).toEqual(tokens);
    expect(split(tokens.join(' '))).not.toEqual(tokens);
  },
);

test('a no-break space separates words in latin1 and not in UTF-8', () => {
  expect(split('DROP\xa0TABLE', { ...MARIADB, charset: 'latin1' })).toEqual(['DROP', 'TABLE']);
  expect(split('DROP\xa0TABLE')).toHaveLength(1);
});

test('dollar quotes make a string on the MySQL versions that have them', () => {
  expect(split('$$a;b$$ $t$ $$ $t$ $x', MYSQL)).toEqual(['$$a;b$$', '$t$ $$ $t$', '$x']);
  expect(traitsOf('select $$', MYSQL)).toContain('UNPARSED');
  expect(split('$$a;b$$', syntaxOf('mysql', 80015))).toEqual(['$$a', ';', 'b$$']);
});

test.each([
  "SELECT 'a",
  'SELECT `a',
  'SELECT 1 /* a',
  'SELECT /*! 1',
  'SELECT 1; /* a',
  "SELECT 'a\\'",
  'SELECT 1.e(2)',
])('%j is not read with certainty', (sql) => expect(traitsOf(sql)).toContain('UNPARSED'));

test('hints are taken from comments, once each, and never from strings', () => {
  const sql =
    "/* sluice: primary */ SELECT '/* sluice: no */' /* see sluice: no */ LIMIT /*SLUICE:tag=a*/ 1; -- sluice: x";
  expect(factsOf(sql).hints).toEqual(['primary', 'tag=a', 'x']);
  expect(kindsOf(sql)).toEqual(['select']);
});

test('statements of one shape without effects share one frozen result', () => {
  const facts = factsOf('SELECT c FROM sbtest1 WHERE id=5');
  expect(analyze(Buffer.from("'#SELECT c FROM sbtest1 WHERE id = 'x'"), 2, MYSQL)).toBe(facts);
});

test('no function is listed twice, which would hide one of its versions', () => {
  const names = FUNCTION_GROUPS.flatMap((group) => group.names.split(/\s+/));
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

test("names are decoded from the client's character set", () => {
  expect(decodeName('\xca\xe9', 'gbk')).toBe('书');
  expect(decodeName('\xe4\xb9\xa6', 'utf8mb4')).toBe('书');
  expect(decodeName('caf\xe9', 'latin1')).toBe('café');
});
