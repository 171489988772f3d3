// The tables that statements name, and those in the definitions that a server shows.

import { describe, expect, test } from 'vitest';
import { variablesOfConstant } from '../../../src/sql/constants.js';
import { readTableStructure, readTriggerTables, readViewQuery } from '../../../src/sql/definitions.js';
import { factsOf, MARIADB, MYSQL, syntaxOf, traitsOf } from './syntaxes.js';

const listed = (tables) => tables?.map(({ schema, name }) => (schema ? `${schema}.${name}` : name)).join(' ');

test.for([
  ['SELECT 1', ''],
  ['SELECT * FROM a JOIN s.b ON a.x = b.x, `c``d` WHERE x IN (SELECT x FROM a UNION TABLE e)', 'a s.b c`d e'],
  ['WITH c AS (SELECT * FROM a) SELECT * FROM c, s.c', 'a s.c'],
  ['SELECT * FROM s.1e1, s.select, s . /* */ `é`', 's.1e1 s.select s.é'],
  ['INSERT INTO a SELECT * FROM b', 'a b'],
  ['DELETE x FROM a AS x JOIN b', 'a b'],
  ["LOAD DATA INFILE 'f' INTO TABLE s.a", 's.a'],
  ['UPDATE a SET v = 1; DELETE FROM b', 'a b'],
  ['SELECT * FROM a /*!80000 JOIN b */', undefined],
  ['SET NAMES gbk; SELECT * FROM a', undefined],
  [`SELECT * FROM ${'n'.repeat(200)}`, undefined],
  [`SELECT * FROM ${Array.from({ length: 600 }, (_, i) => `t${i}`)}`, undefined],
])('%s names %s', ([sql, names]) => {
  expect(listed(factsOf(sql).tables)).toBe(names);
});

test('a name that is not ASCII is known only in UTF-8, whoever sent the same bytes before', () => {
  const tablesIn = (charset) => listed(factsOf('SELECT * FROM é', syntaxOf('mysql', 80400, { charset })).tables);
  expect(['utf8mb4', 'latin1', 'utf8mb3'].map(tablesIn)).toEqual(['é', undefined, 'é']);
});

test('two texts of one shape each get their own tables', () => {
  // A name in double quotes has the shape of any string.
  const [a, b] = ['SELECT * FROM "a"', 'SELECT * FROM "b"'].map((sql) => factsOf(sql));
  expect([a.shape === b.shape, listed(a.tables), listed(b.tables)]).toEqual([true, 'a', 'b']);
});

test.for([
  ['CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW DO 1', true],
  ['ALTER VIEW v AS SELECT 1', true],
  ['ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES p (a)', true],
  ['ALTER TABLE t UNION = (a, b)', true],
  ['RENAME TABLE a TO b', true],
  ['ALTER TABLE t ADD INDEX (a), RENAME COLUMN a TO b', false],
])('%s links tables: %s', ([sql, links]) => {
  expect(traitsOf(sql).includes('LINKS_TABLES')).toBe(links);
});

describe('a definition', () => {
  test('of a table gives the parents that change it, and is not misled by names or comments', () => {
    const { engine, parents, parts } = readTableStructure(
      Buffer.from(`CREATE TABLE \`t\` (\`engine\` int COMMENT 'REFERENCES x (a) ON DELETE CASCADE) ENGINE=MEMORY',
        CONSTRAINT \`a\` FOREIGN KEY (\`a\`, \`b\`) REFERENCES \`plain\` (\`cascade\`, \`b\`) ON DELETE RESTRICT,
        CONSTRAINT \`b\` FOREIGN KEY (\`a\`) REFERENCES \`s\`.\`up\` (\`a\`) ON DELETE NO ACTION ON UPDATE CASCADE,
        CONSTRAINT \`c\` FOREIGN KEY (\`a\`) REFERENCES \`nulled\` (\`a\`) ON DELETE SET NULL
      ) /*!50100 TABLESPACE \`x\` */ ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 /*!50100 PARTITION BY HASH (a) (PARTITION p ENGINE = InnoDB) */`),
      MYSQL,
    );
    expect([engine, listed(parents), listed(parts)]).toEqual(['innodb', 's.up nulled', '']);
  });

  test.for([
    ['ENGINE=MRG_MyISAM INSERT_METHOD=LAST UNION=(`a`,`s`.`b`)', 'mrg_myisam', 'a s.b'],
    ['ENGINE=InnoDB SEQUENCE=1', 'sequence', ''],
    ["ENGINE=FEDERATED CONNECTION='mysql://u@h/s/t'", 'federated', ''],
  ])('with %s', ([options, ...expected]) => {
    const { engine, parts } = readTableStructure(Buffer.from(`CREATE TABLE \`t\` (\`a\` int) ${options}`), MARIADB);
    expect([engine, listed(parts)]).toEqual(expected);
  });

  test('of a view gives its query', () => {
    const text =
      'CREATE DEFINER=`as`@`%` VIEW `v` (`a`) AS select `a` from (`t` join `s`.`u`) WITH CASCADED CHECK OPTION';
    expect(listed(readViewQuery(Buffer.from(text), MYSQL).tables)).toBe('t s.u');
  });

  test.for([
    ['SET NEW.v = NOW()', 't'],
    ['BEGIN DECLARE n INT; IF NEW.v THEN UPDATE a SET v = 1; ELSE DELETE FROM s.b; END IF; END', 't a s.b'],
    ['FOLLOWS other INSERT INTO a (v) VALUES (OLD.v)', 't a'],
    ["BEGIN DECLARE EXIT HANDLER FOR SQLEXCEPTION REPLACE a SET v = 1; SIGNAL SQLSTATE '45000'; END", 't a'],
    ['CALL p()', undefined],
    ['BEGIN IF f() THEN DO 1; END IF; END', undefined],
    ['BEGIN DECLARE n INT DEFAULT f(); END', undefined],
    ['BEGIN UPDATE a SET v = 1;', undefined],
  ])('of a trigger that runs %s names %s', ([body, names]) => {
    const text = `CREATE DEFINER=\`a\`@\`%\` TRIGGER IF NOT EXISTS s.g BEFORE UPDATE ON t FOR EACH ROW ${body}`;
    expect(listed(readTriggerTables(Buffer.from(text), MARIADB))).toBe(names);
  });
});

test.for([
  [
    "SET time_zone = '+01:00', @@session.sql_mode = CONCAT(@@global.sql_mode, ',ANSI')",
    ['time_zone', 'sql_mode', 'sql_mode', 'sql_mode'],
  ],
  ['SELECT @@a AS b, VERSION() LIMIT 1', ['a']],
  ['USE `s`', []],
  ['START TRANSACTION READ WRITE', []],
  ...[
    'SET a = DEFAULT',
    'SET NAMES DEFAULT',
    'SET a = CURRENT_TIMESTAMP',
    'SET a = RAND()',
    'SET a = `rand`()',
    'SET a = ?',
    'SET a = @b',
    'SET a = (SELECT v FROM t)',
    'SET GLOBAL a = 1',
    'ROLLBACK nonsense',
    'SET ROLE r',
    'SET a = 1; SET b = 1',
    'SELECT @@global.a',
    'SELECT @@a, UTC_DATE',
    'SELECT @@a, SLEEP(1)',
    'SELECT @@a, USER()',
    'SELECT @@warning_count',
    'COMMIT RELEASE',
    'START TRANSACTION WITH CONSISTENT SNAPSHOT',
    'SHOW VARIABLES',
  ].map((sql) => [sql, undefined]),
])('%s is constant but for the variables %s', ([sql, variables]) => {
  expect(variablesOfConstant(Buffer.from(sql), 0, MYSQL)).toEqual(variables);
});
