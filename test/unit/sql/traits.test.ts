// The kind and traits of statements, and where a batch is split.

import { describe, expect, test } from 'vitest';
import { BOTH, factsOf, kindsOf, MARIADB, MYSQL, syntaxOf, traitsOf } from './syntaxes.js';

const lines = (text: string) => text.trim().split(/\n\s*/);

test.each([
  ['SELECT 1 FROM DUAL', 'select', 'HAS_SELECT'],
  ['SELECT * FROM (SELECT 1) d', 'select', 'HAS_SELECT USES_TABLES'],
  ['SELECT EXTRACT(DAY FROM d), TRIM(a FROM b)', 'select', 'HAS_SELECT'],
  ['SELECT 1 LIMIT 1, 2', 'select', 'HAS_SELECT HIDDEN_ROWS'],
  ['SELECT 1 LIMIT 1 OFFSET 2', 'select', 'HAS_SELECT HIDDEN_ROWS'],
  ['SELECT SQL_CALC_FOUND_ROWS 1', 'select', 'HAS_SELECT HIDDEN_ROWS'],
  ['(SELECT 1) EXCEPT (SELECT 2)', 'select', 'HAS_SELECT HIDDEN_ROWS'],
  ["SELECT 1 INTO OUTFILE 'f'", 'select', 'HAS_SELECT INTO INTO_FILE'],
  ['COMMIT WORK AND NO CHAIN RELEASE', 'commit', 'RELEASE'],
  ['ROLLBACK AND CHAIN RELEASE', 'rollback', 'UNPARSED'],
  ['ROLLBACK `work`', 'rollback', 'UNPARSED'],
  ['SELECT CURRENT_USER', 'select', 'HAS_SELECT PRIMARY_FUNCTION'],
  ['SELECT VERSION(), USER()', 'select', 'HAS_SELECT PRIMARY_FUNCTION'],
  ['SELECT CONNECTION_ID(), @@identity, @@session.warning_count', 'select', 'HAS_SELECT SESSION_VALUE'],
  ['SELECT LAST_INSERT_ID(7)', 'select', 'HAS_SELECT SETS_INSERT_ID'],
  ['SELECT @@global.port, @@SESSION.hostname', 'select', 'HAS_SELECT'],
  ['TABLE performance_schema.`session_variables`', 'select', 'HAS_SELECT LISTS_VARIABLES SYSTEM_SCHEMA USES_TABLES'],
  ['SELECT mysql.v FROM t mysql', 'select', 'HAS_SELECT USES_TABLES'],
  ['INSERT INTO t SELECT 1', 'insert', 'HAS_SELECT USES_TABLES'],
  ['WITH a AS (SELECT 1) DELETE FROM t', 'delete', 'HAS_SELECT USES_TABLES'],
  ["LOAD DATA LOW_PRIORITY LOCAL INFILE 'f' INTO TABLE t", 'load', 'LOCAL_FILE USES_TABLES'],
  ["LOAD XML INFILE 'local' INTO TABLE local (@a)", 'load', 'USER_VARIABLE USES_TABLES'],
  ['START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT;', 'begin', 'CONSISTENT_SNAPSHOT READ_ONLY'],
  ['START TRANSACTION READ WRITE', 'begin', 'READ_WRITE'],
  ['START TRANSACTION READ ONLY,', 'begin', 'READ_ONLY UNPARSED'],
  ['START REPLICA', 'other', ''],
  ['BEGIN WORK', 'begin', ''],
  ['ROLLBACK WORK TO a', 'savepoint', ''],
  ['ROLLBACK AND CHAIN', 'rollback', ''],
  ['SHOW SESSION VARIABLES', 'show', 'LISTS_VARIABLES USES_TABLES'],
  ['SHOW GLOBAL VARIABLES', 'show', 'USES_TABLES'],
  ['SHOW TABLES WHERE f(@a)', 'show', 'ROUTINE USER_VARIABLE USES_TABLES'],
  ["SHOW GRANTS FOR 'a'@'b'", 'show', ''],
  ['GRANT SELECT (a) ON t TO a@b', 'grant', 'CHANGES_LOGINS'],
  ["CREATE USER IF NOT EXISTS a@'%' IDENTIFIED BY 'x'", 'create', 'CHANGES_LOGINS'],
  ['RENAME USER a@b TO c@d', 'rename', 'CHANGES_LOGINS'],
  ["SET PASSWORD FOR a@b = PASSWORD('x')", 'set', 'CHANGES_LOGINS'],
  ['SET DEFAULT ROLE r FOR a@b', 'set', 'CHANGES_LOGINS'],
  ['SET identity = 5', 'set', 'SETS_INSERT_ID'],
  ['FLUSH LOCAL PRIVILEGES', 'flush', 'CHANGES_LOGINS'],
  [
    'CREATE ALGORITHM=MERGE DEFINER=a@b SQL SECURITY DEFINER VIEW v AS SELECT f()',
    'create',
    'LINKS_TABLES USES_TABLES',
  ],
  ['CREATE DEFINER=`a`@`b` PROCEDURE p() SELECT f(@a) FROM t FOR UPDATE', 'create', ''],
  ['CREATE TABLE x (a INT) AS SELECT f()', 'create', 'CREATES_TABLE HAS_SELECT ROUTINE USES_TABLES'],
  ['SET STATEMENT a = 1, b = 2 FOR SELECT 1', 'select', 'HAS_SELECT SET_STATEMENT'],
  ['EXPLAIN FORMAT=JSON INTO @p SELECT 1', 'explain', 'HAS_SELECT USER_VARIABLE'],
  ['EXPLAIN DELETE FROM t', 'explain', 'USES_TABLES'],
  ['ANALYZE FORMAT=JSON DELETE FROM t', 'delete', 'USES_TABLES'],
  ['EXPLAIN ANALYZE UPDATE t, u SET a = 1', 'update', 'USES_TABLES'],
  ['DROP PREPARE s', 'deallocate', ''],
  ['(DELETE FROM t)', 'other', ''],
])('%s is of the kind %s, with [%s]', (sql, kind, traits) => {
  for (const syntax of BOTH) expect([kindsOf(sql, syntax), traitsOf(sql, syntax)]).toEqual([[kind], traits]);
});

describe('a name before a parenthesis', () => {
  test.each(
    lines(`
      INSERT INTO t (a) VALUES (1), (2) ON DUPLICATE KEY UPDATE v = VALUES(v)
      INSERT IGNORE shop.t(a) VALUE (NOW(6)) AS new (m) ON DUPLICATE KEY UPDATE v = m
      REPLACE t VALUE (1)
      INSERT INTO \`t\` PARTITION (p0) (a) SELECT 1
      UPDATE t USE INDEX (i) JOIN u IGNORE KEY FOR JOIN (j) ON (a = b) SET v = (1), w = DEFAULT(w)
      DELETE FROM t PARTITION (p) WHERE a = ANY (SELECT 1) OR a > SOME(SELECT 2)
      CREATE TABLE x (a ENUM('a'), b DATETIME(6) DEFAULT (f()), KEY i (a(3)), FOREIGN KEY k (a) REFERENCES y (a))
      CREATE TABLE x (a INT) PARTITION BY LIST COLUMNS (a) (PARTITION p VALUES IN (1))
      ALTER TABLE t ADD COLUMN c TEXT(9), ADD INDEX i (c(3))
      CREATE UNIQUE INDEX i ON t (a(3))
      LOAD DATA INFILE 'f' INTO TABLE t CHARACTER SET utf8 (a, b) SET c = NOW()
      SET sql_mode = CONCAT(@@sql_mode, ',X'), time_zone = (SELECT 'UTC')
      WITH RECURSIVE a (n) AS (SELECT 1), \`b\`(m) AS (SELECT 2) SELECT * FROM a, b, (SELECT 1) d (c)
      SELECT MATCH (a) AGAINST ('x' IN BOOLEAN MODE), CONVERT(a, DATETIME(6)), CAST(a AS NCHAR(2)) FROM t
      SELECT * FROM t, LATERAL (SELECT 1) l, JSON_TABLE(j, '$' COLUMNS (a DATETIME(6) PATH '$')) x
      SELECT SUM(a) OVER (w), POINT(1, ABS(2)), CONCAT ('a') FROM t GROUP BY (a) WITH ROLLUP WINDOW w AS (ORDER BY a)
      SELECT 1 FROM t JOIN u ON MATCH t.a, b AGAINST ('x') WHERE a = ANY ((SELECT 1) UNION (SELECT 2))
      HANDLER t READ i = (1)`),
  )('is no call in %s', (sql) => {
    for (const syntax of BOTH) expect(traitsOf(sql, syntax)).not.toContain('ROUTINE');
  });

  test.each(
    lines(`
      SELECT \`concat\`(1)
      SELECT shop . concat (1)
      SELECT COUNT (1)
      SELECT NOW/**/()
      SELECT SQL_NO_CACHE f()
      SELECT a LIKE b ESCAPE f()
      SELECT {fn f()}
      SELECT status(1)
      SELECT against(1)
      SELECT 1 FROM t JOIN u ON f(a)
      SELECT 1 FROM t ORDER BY a, f(a)
      SELECT * FROM JSON_TABLE(f(), '$' COLUMNS (a INT PATH '$')) x
      WITH a AS (SELECT f()) SELECT 1
      WITH f AS (SELECT 1) SELECT 1, f(1)
      INSERT INTO t VALUES (f())
      INSERT INTO t SET a = 1, b = f()
      INSERT INTO t SELECT * FROM u ON DUPLICATE KEY UPDATE a = 1, b = f()
      UPDATE t SET a = 1, b = f()
      DELETE FROM t RETURNING f()
      CREATE TABLE x (SELECT f())
      CREATE TABLE x AS VALUES ROW(f())
      LOAD DATA INFILE 'f' INTO TABLE t SET c = f()
      SET @a = 1, time_zone = f()
      DO f()`),
  )('may be a stored function in %s', (sql) => {
    for (const syntax of BOTH) expect(traitsOf(sql, syntax)).toContain('ROUTINE');
  });

  test('is built in only on the flavors and versions that have it', () => {
    const servers = [syntaxOf('mysql', 50729), MYSQL, MARIADB];
    const stored = (call: string) => servers.map((syntax) => traitsOf(`SELECT ${call}`, syntax).includes('ROUTINE'));
    expect(stored('UUID_TO_BIN(a)')).toEqual([true, false, true]);
    expect(stored('NVL(a, b)')).toEqual([true, true, false]);
    expect(stored('ASTEXT(a)')).toEqual([false, true, false]);
    expect(stored('POINT(1)')).toEqual([false, false, true]);
  });
});

describe('a batch', () => {
  test.each([
    ['SELECT 1; ; -- done', ['select']],
    ['BEGIN; UPDATE t SET begin = 1; COMMIT', ['begin', 'update', 'commit']],
    ['CREATE PROCEDURE p() SELECT 1; DROP TABLE t', ['create', 'drop']],
    ['CREATE PROCEDURE p() BEGIN SELECT 1; BEGIN DO 1; END; END; DROP TABLE t', ['create', 'drop']],
    ['ALTER EVENT e DO l: LOOP DO 1; END LOOP l; DO 1', ['alter', 'do']],
    ["CREATE FUNCTION f RETURNS STRING SONAME 'f.so'; DO 1", ['create', 'do']],
    ['CREATE TRIGGER g AFTER DELETE ON t FOR EACH ROW FOLLOWS h BEGIN DO 1; END; DO 1', ['create', 'do']],
    ['BEGIN NOT ATOMIC DECLARE a INT; DO 1; END; DO 1', ['compound', 'do']],
    ['IF a THEN DO 1; ELSE DO 2; END IF', ['compound']],
    ['WHILE do DO DO 1; END WHILE; DO 1', ['compound', 'do']],
    ['FOR i IN 1..3 DO DO i; END FOR; DO 1', ['compound', 'do']],
  ])('%s holds %j', (sql, kinds) => {
    expect(kindsOf(sql)).toEqual(kinds);
    expect(traitsOf(sql)).not.toContain('UNPARSED');
  });

  test('is not split inside a body in another language', () => {
    const sql = 'CREATE FUNCTION f() RETURNS INT LANGUAGE JAVASCRIPT AS $$ a; b $$; DO 1';
    expect(kindsOf(sql, MYSQL)).toEqual(['create', 'do']);
  });

  test.each([
    'CREATE PROCEDURE p() BEGIN DO 1; DO 2',
    'CREATE PROCEDURE p AS a INT; BEGIN NULL; END; DO 1',
    'DECLARE a INT; BEGIN a := 1; END',
    "SET sql_mode = @m; SELECT '\\'; DROP TABLE t; -- '",
    "EXECUTE s; SELECT '\\'; DROP TABLE t; -- '",
  ])('%s could hold anything', (sql) => expect(traitsOf(sql)).toMatch(/ROUTINE.* UNPARSED/));

  test('is read in the syntax that its own statements set', () => {
    expect(kindsOf("SET sql_mode = 'ansi,NO_BACKSLASH_ESCAPES'; DO '\\'; DROP TABLE t; -- '")).toContain('drop');
    expect(kindsOf(Buffer.from("SET NAMES gbk; DO '\xbf\\'; DROP TABLE t; -- '", 'latin1'))).toContain('drop');
    expect(traitsOf("SET sql_mode = @m; DO 'plain'")).not.toContain('UNPARSED');
  });

  test('keeps the traits of its statements apart', () => {
    const { statements, traits } = factsOf('SELECT @a; COMMIT');
    expect(statements.map((statement) => statement.traits)).toEqual([traits, 0]);
  });
});
