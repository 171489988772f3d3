// What statements are seen to do to a session.

import { expect, test } from 'vitest';
import { factsOf, MARIADB, MYSQL } from './syntaxes.js';

/** Each effect as its values in a row: a span as its text in <>, and a table as schema.name. */
function effectsOf(sql: string, syntax = MARIADB) {
  const show = (value): string => {
    if (Buffer.isBuffer(value) || typeof value !== 'object') return String(value);
    const { start, end, ...rest } = value;
    if ('schema' in rest && 'name' in rest) return `${rest.schema ?? ''}.${rest.name}`;
    return [...Object.values(rest).map(show), ...(start === undefined ? [] : [`<${sql.slice(start, end)}>`])].join(' ');
  };
  return factsOf(sql, syntax).statements.flatMap(({ effects }) => effects.map(show));
}

const NAMES = ['character_set_client', 'character_set_connection', 'character_set_results', 'collation_connection'].map(
  (name) => `set_variable ${name} false`,
);

test.each([
  ["SELECT @A := @`b``c`, @'D'", ['user_variable a', 'user_variable b`c', 'user_variable d']],
  ['SELECT @@Time_Zone, @@local.`a`, @@global.b', ['read_variable time_zone', 'read_variable a']],
  [
    'SELECT last_insert_id ( ) x, @@SESSION.identity, ROW_COUNT(), `found_rows`(), @@error_count',
    [
      'session_value insert_id <last_insert_id ( )>',
      'session_value insert_id <@@SESSION.identity>',
      'session_value row_count <ROW_COUNT()>',
      'session_value found_rows <`found_rows`()>',
      'session_value error_count <@@error_count>',
    ],
  ],
  ['INSERT INTO t VALUES (LAST_INSERT_ID())', ['session_value insert_id <LAST_INSERT_ID()>']],
  ['CREATE TABLE x SELECT CONNECTION_ID()', ['session_value connection_id <CONNECTION_ID()>']],
  ['CREATE TABLE x (a INT DEFAULT CONNECTION_ID(), b INT DEFAULT NEXTVAL(s))', []],
  ['CREATE VIEW v AS SELECT CONNECTION_ID(), GET_LOCK(1, 1)', []],
  ['CREATE PROCEDURE p() BEGIN SET @a = 1; CREATE TEMPORARY TABLE x (a INT); END', []],

  [
    'SET A = 1, @@b := DEFAULT, `c` = DEFAULT(x)',
    ['set_variable a false', 'set_variable b true', 'set_variable c false'],
  ],
  [
    'SET GLOBAL a = 1, b = 2, SESSION c = 3, d = 4',
    ['set_global', 'set_global', 'set_variable c false', 'set_variable d false'],
  ],
  ['SET @@global.a = 1, b = 2', ['set_global', 'set_variable b false']],
  ['SET PERSIST a = 1, @@b = 2, @@local.c = 3', ['set_global', 'set_variable b false', 'set_variable c false']],
  ['/*!40014 SET @old = @@a, a = IF(1, 2, 3) */', ['user_variable old', 'read_variable a', 'set_variable a false']],
  ['SET NAMES utf8mb4 COLLATE utf8mb4_bin, a = 1', [...NAMES, 'set_variable a false']],
  ['SET CHARACTER SET latin1', NAMES],
  ['SET TRANSACTION READ ONLY, ISOLATION LEVEL READ COMMITTED', ['set_transaction']],
  ["SET @@tx_isolation = 'SERIALIZABLE', tx_read_only = 1", ['set_transaction', 'set_variable tx_read_only false']],
  ['SET GLOBAL TRANSACTION READ ONLY', ['set_global']],
  ["SET ROLE 'r'@'%'", ['set_role']],
  ['SET RESOURCE GROUP g', ['set_thread']],
  ['SET RESOURCE GROUP g FOR 1, 2', []],
  ["SET PASSWORD FOR a@b = 'x', a = 1", ['alter_account a', 'set_variable a false']],
  ["ALTER USER USER() IDENTIFIED BY 'x'", ['alter_account undefined']],
  [
    'SELECT id FROM information_schema.processlist p',
    ['connection_table information_schema.processlist true <information_schema.processlist>'],
  ],
  [
    "SET sluice_route = PRIMARY, @@session.SLUICE_SOURCE = 'A', sluice_a = DEFAULT, sluice_b = ?, sluice_c = 1 + 1",
    [
      'set_sluice sluice_route literal PRIMARY',
      'set_sluice sluice_source literal A',
      'set_sluice sluice_a undefined',
      'set_sluice sluice_b parameter 0',
      'set_sluice sluice_c expression <1 + 1>',
    ],
  ],
  ['SET STATEMENT sql_mode = 1 FOR SELECT 1', []],

  ['USE `My``Db`', ['use My`Db']],
  ['CREATE OR REPLACE TEMPORARY TABLE IF NOT EXISTS s.X LIKE t', ['create_temporary s.X']],
  ['DROP TEMPORARY TABLE IF EXISTS a, `s`.`b`', ['drop_table .a', 'drop_table s.b']],
  ['RENAME TABLE a TO s.b, c TO d', ['rename_table .a s.b', 'rename_table .c .d']],
  ['ALTER TABLE a RENAME COLUMN x TO y, RENAME INDEX i TO j, RENAME AS b', ['rename_table .a .b']],

  ["DO GET_LOCK('a\\n''b', ?), GET_LOCK(?, 1)", ["get_lock literal a\n'b", 'get_lock parameter 1']],
  ["DO GET_LOCK(CONCAT(@a, 'b') , 1)", ["get_lock expression <CONCAT(@a, 'b')>", 'user_variable a']],
  ["DO `get_lock`('a', 1), RELEASE_LOCK('a'), IS_FREE_LOCK('a')", ['get_lock literal a', 'release_lock']],
  ["DO IS_USED_LOCK('a')", ["lock_owner literal a expression <'a'> <IS_USED_LOCK('a')>"]],
  ['SELECT RELEASE_ALL_LOCKS() AS n;', ['release_all_locks']],
  ['DO RELEASE_ALL_LOCKS()', ['release_all_locks']],
  ['SELECT RELEASE_ALL_LOCKS() FROM t', ['release_lock']],
  ['SELECT 0 AND RELEASE_ALL_LOCKS()', ['release_lock']],
  ['EXPLAIN SELECT RELEASE_ALL_LOCKS()', ['release_lock']],
  ['LOCK TABLE t READ; UNLOCK TABLES', ['lock tables', 'unlock tables']],
  ['FLUSH TABLES WITH READ LOCK; FLUSH TABLE a, b FOR EXPORT; FLUSH TABLES', ['lock flush', 'lock flush']],
  ['LOCK INSTANCE FOR BACKUP; UNLOCK INSTANCE', ['lock backup', 'unlock backup']],
  [
    'BACKUP STAGE START; BACKUP STAGE END; BACKUP LOCK t; BACKUP UNLOCK',
    ['lock backup', 'unlock backup', 'lock backup', 'unlock backup'],
  ],
  ['HANDLER s.T OPEN; HANDLER t OPEN AS h; HANDLER h CLOSE', ['open_handler T', 'open_handler h', 'close_handler h']],

  ["PREPARE S FROM 'SELECT @a'", ['prepare s literal SELECT @a']],
  ["PREPARE s FROM 'a' 'b'", ["prepare s expression <'a' 'b'>"]],
  ['PREPARE s FROM @q', ['user_variable q', 'prepare s expression <@q>']],
  ['EXECUTE `S` USING @a; DEALLOCATE PREPARE S', ['execute s', 'user_variable a', 'deallocate s']],
  ["EXECUTE IMMEDIATE 'DO ?' USING 1; EXECUTE immediate", ['execute_immediate literal DO ?', 'execute immediate']],
  ["XA START 'a'; XA END 'a'; XA PREPARE 'a'; XA COMMIT 'a'", ['xa_start', 'xa_finish']],
  [
    'SELECT NEXT VALUE FOR s, SETVAL(s, 1), PREVIOUS VALUE FOR s, s.currval',
    ['next_value', 'next_value', 'last_value', 'last_value'],
  ],
  ['FLUSH LOGS, STATUS', ['flush_status']],
  ['KILL 7; KILL HARD QUERY ?', ['kill connection literal 7', 'kill query parameter 0']],
  ['KILL CONNECTION (1 + 1); KILL QUERY ID 7; KILL USER a@b', ['kill connection expression <(1 + 1)>']],
  ['SHOW WARNINGS', ['show_diagnostics warnings false 0 Infinity']],
  ['SHOW ERRORS LIMIT 1, 2', ['show_diagnostics errors false 1 2']],
  ['SHOW COUNT(*) WARNINGS', ['show_diagnostics warnings true 0 Infinity']],
  [
    'GET CURRENT DIAGNOSTICS CONDITION 1 @a = MYSQL_ERRNO, @b = MESSAGE_TEXT',
    ['user_variable a', 'user_variable b', 'get_diagnostics literal 1 <@a> mysql_errno <@b> message_text'],
  ],
  ['IF a THEN SET @a = 1, b = 2; UNLOCK TABLES; DO RELEASE_ALL_LOCKS(); END IF', ['user_variable a']],
])('%s', (sql, effects) => expect(effectsOf(sql)).toEqual(effects));

test("SET SESSION TRANSACTION names the variables in the server's own spelling", () => {
  const sql = 'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED, READ WRITE';
  expect(effectsOf(sql)).toEqual(['set_variable tx_isolation false', 'set_variable tx_read_only false']);
  expect(effectsOf(sql, MYSQL)).toEqual([
    'set_variable transaction_isolation false',
    'set_variable transaction_read_only false',
  ]);
});

test('the roles of a list are no user variables', () => {
  expect(effectsOf('SET ROLE a@b, c@d', MYSQL)).toEqual(['set_role']);
});
