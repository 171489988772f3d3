// What the lexer believes of a server, held against a real one.

import { analyze } from '../../../src/sql/analyze.js';
import { byteClasses, isPair, SPACE } from '../../../src/sql/charsets.js';
import { Trait } from '../../../src/sql/facts.js';
import { RESERVED } from '../../../src/sql/keywords.js';
import { WORDS } from '../../../src/sql/vocabulary.js';
import type { Client } from '../../support/client.js';
import { expect, flavor, installation, test } from '../../support/fixtures.js';
import { CASES } from '../../unit/routing/cases.js';
import { syntaxOf } from '../../unit/sql/syntaxes.js';

const ER_PARSE_ERROR = 1064;
/** What a server says when it looked for a stored function and found none. */
const NO_SUCH_ROUTINE = [1305, 1630];

const syntax = syntaxOf(flavor, installation.version.number);
const factsOf = (sql: string, changes = {}) => analyze(Buffer.from(sql, 'latin1'), 0, { ...syntax, ...changes });
const errorOf = (client: Client, sql: string) =>
  client.query(sql).then(
    () => undefined,
    (error) => error.errno,
  );

/** Has the server parse bytes as they are, whatever the driver's encoding. */
async function rowsOfBytes(client: Client, sql: string) {
  client.connection.config.charsetNumber = 63;
  client.connection.clientEncoding = 'binary';
  return client.query({ sql, rowsAsArray: true }).then(
    ([rows]) => rows,
    () => undefined,
  );
}

test('no call that the lexer takes for a built-in reaches a stored function', async ({ direct }) => {
  const client = await direct();
  const stored = [];
  let tried = 0;
  for (const { text } of WORDS) {
    for (const name of [text, `${text} `, `${text}/**/`, `\`${text}\``]) {
      for (const parameters of ['', 'v', 'v, v', 'v, v, v']) {
        const sql = `SELECT ${name}(${parameters}) FROM t WHERE 0`;
        if (factsOf(sql).traits & Trait.ROUTINE) continue;
        tried++;
        if (NO_SUCH_ROUTINE.includes(await errorOf(client, sql))) stored.push(`${name}(${parameters})`);
      }
    }
  }
  expect(NO_SUCH_ROUTINE).toContain(await errorOf(client, 'SELECT no_such_function(v) FROM t WHERE 0'));
  expect(tried).toBeGreaterThan(4000);
  expect(stored).toEqual([]);
});

/** Built in, but only for the server's own views, or about replication. Taken for routines, they go to the primary. */
const DOUBTED = /^(CAN_ACCESS_|GET_DD_|INTERNAL_|IS_VISIBLE_DD_|WSREP_|WAIT_UNTIL_SQL_THREAD)/;

test('every function that the server documents is known to the lexer', async ({ cluster, direct }) => {
  const client = await direct();
  const catalog = flavor === 'mariadb' ? 'UNION SELECT `function` FROM information_schema.sql_functions' : '';
  const listed = await cluster.primary.query(`SELECT UPPER(name) AS name FROM mysql.help_topic ${catalog}`);
  const names = listed
    .map(({ name }) => name.replaceAll('\\', '').replace(/( FUNCTION|\(\))$/, ''))
    .filter((name) => /^\w+$/.test(name));
  const unknown = [];
  for (const name of new Set(names)) {
    const sql = `SELECT ${name}(v, '/a') FROM t WHERE 0`;
    if (!(factsOf(sql).traits & Trait.ROUTINE) || DOUBTED.test(name)) continue;
    if (![...NO_SUCH_ROUTINE, ER_PARSE_ERROR].includes(await errorOf(client, sql))) unknown.push(name);
  }
  expect(names.length).toBeGreaterThan(400);
  expect(unknown.sort().join(' ')).toBe('');
});

test('no word that the lexer takes for reserved can name a table', async ({ direct }) => {
  const client = await direct();
  const usable = [];
  for (const word of RESERVED) {
    if ((await errorOf(client, `DELETE FROM ${word} WHERE 0`)) !== ER_PARSE_ERROR) usable.push(word);
  }
  expect(usable).toEqual([]);
});

test('the server runs just the executable comments that the lexer reads', async ({ direct }) => {
  const client = await direct();
  const { number } = syntax.server;
  for (const mark of ['!', 'M!', 'm!', '+', ' !']) {
    for (const version of ['', 40101, 50699, 50700, 80000, 99999, 100000, number, number + 1, 999999]) {
      const sql = `SELECT 1 /*${mark}${version} , @x */`;
      const columns = await client.query(sql).then(
        ([, fields]) => fields.length,
        () => undefined,
      );
      if (columns !== undefined) expect(factsOf(sql).statements[0].effects.length, sql).toBe(columns - 1);
    }
  }
});

test('the server splits a batch where the lexer does', async ({ direct }) => {
  const client = await direct({ multipleStatements: true });
  const batches = [
    'DO \';\'; DO "\\";"; DO 1 /* ; */; DO 1 -- ;\n; DO 1--1; DO 1 #;\n',
    'DO 1 /*!99999 /* ; */ ; */; DO 1 /*! + 1 /* ; */ */; DO 1 /* /* */; DO 1',
    "SET sql_mode = 'NO_BACKSLASH_ESCAPES'; DO '\\'; DO 1; SET sql_mode = ''; DO '\\'; DO 1'",
    `CREATE PROCEDURE p1(IN a DECIMAL(3, 1)) COMMENT ';' READS SQL DATA main: BEGIN
       DECLARE end, begin INT DEFAULT 0;
       DECLARE c CURSOR FOR SELECT v FROM t;
       DECLARE CONTINUE HANDLER FOR SQLSTATE '02000', NOT FOUND BEGIN SET end = 1; END;
       IF CASE WHEN end THEN 1 END THEN SELECT IF(a, 1, 2); ELSEIF (a) THEN LEAVE main; ELSE BEGIN END; END IF;
       CASE a WHEN 1 THEN DO REPEAT('a', 2); ELSE DROP TABLE IF EXISTS x; END CASE;
       again: REPEAT SET a = a - 1; UNTIL end END REPEAT again;
       WHILE a > 0 DO SELECT end FROM t FOR UPDATE; END WHILE;
     END main; DROP PROCEDURE p1`,
    `CREATE DEFINER = CURRENT_USER() FUNCTION f1() RETURNS CHAR(2) CHARACTER SET latin1 DETERMINISTIC
       RETURN CASE 1 WHEN 1 THEN 'a' END; DROP FUNCTION f1`,
    'CREATE TRIGGER g1 BEFORE INSERT ON t FOR EACH ROW IF NEW.v THEN SET NEW.v = 1; END IF; DROP TRIGGER g1; DO 1',
    'CREATE EVENT e1 ON SCHEDULE EVERY 1 DAY DISABLE DO BEGIN DO 1; DO 2; END; DROP EVENT e1',
  ];
  for (const sql of batches) {
    const { statements, traits } = factsOf(sql);
    const [results] = await client.query(sql);
    expect([statements.length, traits & Trait.UNPARSED], sql).toEqual([results.length, 0]);
  }
});

test('in every character set, the same bytes are spaces and pairs to the server and the lexer', async ({ direct }) => {
  const client = await direct();
  const names = (await client.rows('SHOW CHARACTER SET')).map(({ Charset }) => Charset as string);
  const differences = [];
  for (const charset of names.filter((name) => !/^(ucs2|utf16|utf32|filename)/.test(name))) {
    await client.query(`SET character_set_client = '${charset}', character_set_connection = '${charset}'`);
    const classes = byteClasses(charset);
    for (let byte = 0x80; byte <= 0xff; byte++) {
      const character = String.fromCharCode(byte);
      const space = (await rowsOfBytes(client, `DO${character}1`)) !== undefined;
      const pair = (await rowsOfBytes(client, `DO _binary'${character}\\'`)) !== undefined;
      const believed = [classes[byte] === SPACE, isPair(classes, Buffer.from([byte, 0x5c]), 0)];
      if (space !== believed[0] || pair !== believed[1])
        differences.push(`${charset} ${byte.toString(16)} ${space} ${pair}`);
    }
  }
  expect(names).toEqual(expect.arrayContaining(['gbk', 'big5', 'sjis', 'latin1']));
  expect(differences).toEqual([]);
});

test('a SET changes the session just where the lexer says so', async ({ direct }) => {
  const isolation = flavor === 'mysql' || syntax.server.number >= 110101 ? 'transaction_isolation' : 'tx_isolation';
  const assignments = [
    ['div_precision_increment', 'SET GLOBAL wait_timeout = DEFAULT, div_precision_increment = 7'],
    ['div_precision_increment', 'SET @@global.wait_timeout = DEFAULT, div_precision_increment = 7'],
    ['div_precision_increment', 'SET GLOBAL wait_timeout = DEFAULT, @@div_precision_increment = 7'],
    [
      'div_precision_increment',
      'SET GLOBAL wait_timeout = DEFAULT, @@local.wait_timeout = 9, div_precision_increment = 7',
    ],
    ['div_precision_increment', 'SET GLOBAL wait_timeout = DEFAULT, LOCAL `div_precision_increment` = 7'],
    [isolation, `SET @@${isolation} = 'SERIALIZABLE'`],
    [isolation, `SET @@session.${isolation} = 'SERIALIZABLE'`],
    [isolation, `SET ${isolation} = 'SERIALIZABLE'`],
    [isolation, 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE'],
    [isolation, 'SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE'],
  ];
  for (const [name, sql] of assignments) {
    const client = await direct({ user: 'admin', password: 'admin-secret' });
    const before = await client.value(`SELECT @@session.${name}`);
    await client.query(sql);
    await client.query('SET GLOBAL div_precision_increment = DEFAULT');
    const changed = (await client.value(`SELECT @@session.${name}`)) !== before;
    const listed = factsOf(sql).statements[0].effects.some((effect) => effect.name === name);
    expect(listed, sql).toBe(changed);
  }
});

test('every statement that is routed as a read runs on a read-only connection', async ({ direct }) => {
  const client = await direct();
  await client.query('SET SESSION TRANSACTION READ ONLY');
  const tooNew = (sql: string) => flavor === 'mysql' && syntax.server.number < 80019 && /^(TABLE|VALUES)/.test(sql);
  const needsWindows = (sql: string) => syntax.server.number < 80000 && /^WITH| OVER /.test(sql);
  for (const { sql, route, only = flavor } of CASES) {
    if (route !== 'replica' || only !== flavor || tooNew(sql) || needsWindows(sql)) continue;
    expect(await errorOf(client, sql), sql).toBeUndefined();
  }
});

test('a statement clears the warnings of the one before it if the lexer says that it uses tables', async ({
  direct,
}) => {
  const client = await direct();
  const statements = `SELECT 1; SELECT 1 FROM DUAL; SELECT (SELECT 1); SELECT 1 UNION SELECT 2; SELECT v FROM t
    SELECT * FROM (SELECT 1) d; SELECT 1 FROM information_schema.engines; DO (SELECT MAX(v) FROM t); DO 1
    SET @a = 1; SET @a = (SELECT 1 FROM t LIMIT 1); SHOW TABLES; SHOW TABLE STATUS; SHOW COLUMNS FROM t
    SHOW INDEX FROM t; SHOW VARIABLES LIKE 'port'; SHOW STATUS LIKE 'Uptime'; SHOW DATABASES; SHOW ENGINES
    SHOW COLLATION; SHOW CHARACTER SET; SHOW TRIGGERS; SHOW PROCEDURE STATUS; SHOW GRANTS; SHOW PROCESSLIST
    SHOW CREATE TABLE t; SHOW CREATE DATABASE shop; SHOW CREATE FUNCTION bump; DESCRIBE t; EXPLAIN SELECT 1
    EXPLAIN SELECT v FROM t; USE shop; BEGIN; COMMIT; LOCK TABLES t READ; UNLOCK TABLES; CHECKSUM TABLE t
    CREATE TEMPORARY TABLE x (a INT); DROP TABLE x; UPDATE t SET v = 1 WHERE 0; HANDLER t OPEN; HANDLER t CLOSE`;
  const differences = [];
  for (const sql of statements.split(/[;\n] */)) {
    await client.query("SELECT CAST('7x' AS SIGNED)");
    await client.query(sql);
    const cleared = !(await client.rows('SHOW WARNINGS')).some(({ Code }) => Code === 1292);
    // MySQL clears them for every statement.
    if (cleared !== (flavor === 'mysql' || (factsOf(sql).traits & Trait.USES_TABLES) !== 0)) differences.push(sql);
  }
  expect(differences).toEqual([]);
});
