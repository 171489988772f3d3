// What each server version is asked about its replication, and how its answers are read.

import { expect, test } from 'vitest';
import { NOWHERE } from '../../../src/dialect/position.js';
import { parseCoordinates, parseGtids } from '../../../src/dialect/position-text.js';
import { coordinatesWait, gtidWait } from '../../../src/dialect/position-wait.js';
import {
  binaryLogQuery,
  channelsQuery,
  readBinaryLog,
  readChannel,
  readCheckpointPeriod,
  readSettings,
} from '../../../src/dialect/replication.js';
import { parseVersion } from '../../../src/dialect/version.js';

const UUID = '3e11fa47-71ca-11e1-9e33-c80aa9429562';
const [MYSQL, MARIADB] = [parseVersion('8.4.0'), parseVersion('12.0.2-MariaDB')];

test.each([
  ['5.7.29', 'SHOW SLAVE STATUS', 'REPLICATION CLIENT', 'SHOW MASTER STATUS'],
  ['8.0.21', 'SHOW SLAVE STATUS', 'REPLICATION CLIENT', 'SHOW MASTER STATUS'],
  ['8.0.22', 'SHOW REPLICA STATUS', 'REPLICATION CLIENT', 'SHOW MASTER STATUS'],
  ['8.2.0', 'SHOW REPLICA STATUS', 'REPLICATION CLIENT', 'SHOW BINARY LOG STATUS'],
  ['26.10.0', 'SHOW REPLICA STATUS', 'REPLICATION CLIENT', 'SHOW BINARY LOG STATUS'],
  ['10.4.34-MariaDB', 'SHOW ALL SLAVES STATUS', 'REPLICATION CLIENT', 'SHOW MASTER STATUS'],
  ['10.5.8-MariaDB', 'SHOW ALL SLAVES STATUS', 'REPLICATION SLAVE ADMIN', 'SHOW MASTER STATUS'],
  ['12.0.2-MariaDB', 'SHOW ALL SLAVES STATUS', 'SLAVE MONITOR', 'SHOW MASTER STATUS'],
])('%s is asked %s, which takes %s, and %s', (text, sql, grant, binaryLog) => {
  expect(channelsQuery(parseVersion(text))).toEqual({ sql, grant });
  expect(binaryLogQuery(parseVersion(text)).sql).toBe(binaryLog);
});

test.each([
  ['0', false],
  ['OFF', false],
  ['1', true],
  ['ON', true],
  ['NO_LOCK_NO_ADMIN', true],
])('read_only = %s is read-only: %s', (value, expected) => {
  expect(readSettings(MARIADB, { read_only: value }).readOnly).toBe(expected);
});

test.each([
  ['ON', '1', true, true],
  ['ON', '0', false, true],
  ['ON_PERMISSIVE', '1', false, false],
  ['OFF', '1', false, false],
])('with gtid_mode = %s and log_bin = %s, GTIDs are logged: %s, applied: %s', (gtid_mode, log_bin, logged, applied) => {
  const { loggedGtids, appliedGtids } = readSettings(MYSQL, { gtid_mode, log_bin, gtid_executed: `${UUID}:1-5` });
  expect([loggedGtids !== undefined, appliedGtids !== undefined]).toEqual([logged, applied]);
});

test("a local write on a MariaDB replica does not count as the primary's", () => {
  const settings = readSettings(MARIADB, { log_bin: '1', gtid_binlog_pos: '0-2-101', gtid_slave_pos: '0-1-100' });
  expect(settings.appliedGtids).toEqual(parseGtids('mariadb', '0-1-100'));
});

test.each([
  ['Master', 'Slave'],
  ['Source', 'Replica'],
])('a channel is read from the %s and %s columns', (source, replica) => {
  const row = {
    [`${source}_Host`]: 'db1',
    [`${source}_Port`]: '3306',
    [`${source}_Server_Id`]: '7',
    [`${source}_UUID`]: UUID,
    [`${replica}_IO_Running`]: 'Connecting',
    [`${replica}_SQL_Running`]: 'Yes',
    [`Seconds_Behind_${source}`]: null,
    [`Relay_${source}_Log_File`]: 'bin.000003',
    [`Exec_${source}_Log_Pos`]: '155',
    Last_SQL_Errno: '0',
    Last_IO_Errno: '2003',
    Channel_Name: 'east',
    Replicate_Do_DB: '',
  };
  expect(readChannel(row)).toEqual({
    name: 'east',
    host: 'db1',
    port: 3306,
    sourceId: 7,
    sourceUuid: UUID,
    receiver: 'connecting',
    applying: true,
    secondsBehind: undefined,
    executed: parseCoordinates(7, 'bin.000003', '155'),
    filters: [],
    error: '2003',
  });
});

test.each([
  ['Replicate_Do_DB', 'mysql', true],
  ['Replicate_Ignore_DB', 'mysqlish', true],
  ['Replicate_Rewrite_DB', '(a,b)', true],
  ['Replicate_Ignore_Server_Ids', '3', true],
  ['Replicate_Do_Domain_Ids', '1', true],
  ['Replicate_Ignore_Table', 'mysql.plugin,shop.t', true],
  ['Replicate_Ignore_Table', 'mysql.plugin,mysql.heartbeat', false],
  ['Replicate_Wild_Ignore_Table', 'mysql.rds_%,sys.%', false],
  ['Replicate_Wild_Ignore_Table', 'mysql.%', true],
  ['Replicate_Wild_Ignore_Table', 'mysql.tables\\_p%', true],
  ['Replicate_Ignore_Table', 'mysql.db', true],
  ['Replicate_Ignore_DB', 'mysql', true],
])('%s = %s hides data: %s', (name, value, hides) => {
  expect(readChannel({ [name]: value }).filters).toEqual(hides ? [name] : []);
});

test.each([
  ['slave', '0', 0],
  ['slave', '4', 300],
  ['replica', '1', 300],
])('with %s_parallel_workers = %s, coordinates trail by %d ms', (prefix, workers, expected) => {
  const rows = [
    { Variable_name: `${prefix}_checkpoint_period`, Value: '300' },
    { Variable_name: `${prefix}_parallel_workers`, Value: workers },
  ];
  expect(readCheckpointPeriod(rows)).toBe(expected);
});

test("filters on the primary's binary log are found", () => {
  const row = { File: 'bin.000001', Position: '4', Binlog_Do_DB: 'shop', Binlog_Ignore_DB: 'sys' };
  expect(readBinaryLog(1, row).filters).toEqual(['Binlog_Do_DB']);
});

test.each([
  ['5.7.29', 'MASTER_POS_WAIT'],
  ['8.0.25', 'MASTER_POS_WAIT'],
  ['8.0.26', 'SOURCE_POS_WAIT'],
  ['9.1.0', 'SOURCE_POS_WAIT'],
])('%s waits for coordinates with %s, within a bound that does not depend on fractions', (text, name) => {
  const { sql, reached } = coordinatesWait(parseVersion(text), parseCoordinates(1, "é'.000001", '155'), '', 250);
  const call = `${name}(_utf8mb4 X'c3a9272e303030303031', 155, 1, _utf8mb4 X'')`;
  expect(sql).toBe(`SELECT /*+ MAX_EXECUTION_TIME(250) */ ${call} LIMIT 1`);
  expect(['0', '12', '-1', ''].map(reached)).toEqual([true, true, false, false]);
});

test.each(['5.7.29', '8.0.15', '8.4.0'])(
  'on %s, no timer interrupts a GTID wait, which is bounded by itself',
  (text) => {
    const { sql } = gtidWait(parseVersion(text), parseGtids('mysql', `${UUID}:5`), 250);
    const secondsOf = (pattern) => [...sql.matchAll(pattern)].map(([, each]) => Number(each));
    const [waits, sleeps] = [secondsOf(/', ([\d.]+)\)/g), secondsOf(/SLEEP\(([\d.]+)\)/g)];
    expect(Math.min(...waits)).toBeGreaterThan(0);
    expect((sleeps.length > 0 ? sleeps : waits).reduce((sum, each) => sum + each)).toBeCloseTo(0.25, 3);
    expect(sql).toContain('MAX_EXECUTION_TIME(3600000)');
  },
);

test('only 0 means that a GTID wait succeeded, and nothing missing needs no wait', () => {
  const { reached } = gtidWait(MYSQL, parseGtids('mysql', `${UUID}:5`), 25);
  expect(['0', '\x000', '1', '-1', ''].map(reached)).toEqual([true, true, false, false, false]);
  expect(gtidWait(MARIADB, NOWHERE, 25).sql).toBe('SELECT 0 LIMIT 1');
});
