// The sandbox's SQL and options for server versions that the integration tests do not run.

import { expect, test } from 'vitest';
import { parseVersion } from '../../src/dialect/version.js';
import { readReplicaStatus, sandboxSql } from '../../src/sandbox/replication-sql.js';
import { replicationOptions, storageOptions } from '../../src/sandbox/server-options.js';

const upstream = { host: 'h', port: 1, user: 'u', password: 'p' };
const from = { file: 'binlog.000001', offset: 4 };

function everything(text) {
  const version = parseVersion(text);
  const sql = sandboxSql(version);
  return [
    ...Object.values(sql).filter((value) => typeof value === 'string'),
    sql.follow(upstream),
    sql.follow({ ...upstream, from }),
    sql.awaitPosition(from),
    ...storageOptions(version),
    ...replicationOptions(version, true),
  ].join('\n');
}

test.for(['8.4.0', '9.4.0', '26.10.0'])('MySQL %s gets no word that it has removed', (version) => {
  expect(everything(version)).not.toMatch(/master|slave|log-file-size|info-repository/i);
});

test.for(['5.7.44', '8.0.21', '11.4.2-MariaDB', '12.0.2-MariaDB'])('%s gets no word that it lacks', (version) => {
  expect(everything(version)).not.toMatch(/\breplica\b|source|binary log|redo-log-capacity/i);
});

test.for([
  ['8.0.22', /START REPLICA.*SHOW MASTER STATUS.*CHANGE MASTER TO.*GET_MASTER_PUBLIC_KEY.*MASTER_POS_WAIT/s],
  ['8.0.23', /CHANGE REPLICATION SOURCE TO.*GET_SOURCE_PUBLIC_KEY.*MASTER_POS_WAIT/s],
  ['8.0.26', /SHOW MASTER STATUS.*SOURCE_POS_WAIT.*log-replica-updates/s],
  ['8.2.0', /SHOW BINARY LOG STATUS/],
])('MySQL %s gets each new word as it arrives', ([version, expected]) => {
  expect(everything(version)).toMatch(expected);
});

test('MySQL 5.7 is not asked to fetch a public key', () => {
  expect(everything('5.7.44')).not.toContain('PUBLIC_KEY');
});

test('the replica status is read under its new column names', () => {
  const row = {
    Source_Port: 3306,
    Replica_IO_Running: 'Connecting',
    Replica_SQL_Running: 'Yes',
    Replica_SQL_Running_State: 'Replica has read all relay log; waiting for more updates',
    Relay_Source_Log_File: from.file,
    Exec_Source_Log_Pos: from.offset,
    Last_SQL_Error: '',
    Last_IO_Error: 'refused',
  };
  expect(readReplicaStatus(row)).toEqual({
    upstreamPort: 3306,
    receiving: false,
    applying: true,
    idle: true,
    applied: from,
    error: 'refused',
  });
});
