// The command-line options of a small, quick sandbox server, as each server version spells them.

import type { ServerVersion } from '../dialect/version.js';

/** What shapes the data directory, and so must be the same when it is made and when it is used. */
export function storageOptions({ flavor, number }: ServerVersion): string[] {
  const mariadb = flavor === 'mariadb';
  return [
    '--innodb-buffer-pool-size=64M',
    !mariadb && number >= 80030 ? '--innodb-redo-log-capacity=32M' : '--innodb-log-file-size=16M',
    // Nothing waits for the disk. A commit still reaches the kernel, so it survives a killed server.
    '--innodb-flush-log-at-trx-commit=2',
    '--innodb-doublewrite=0',
    '--innodb-use-native-aio=0',
    '--loose-innodb-flush-method=nosync',
    ...(mariadb ? ['--loose-debug-no-sync'] : []),
  ];
}

/** Without these, a killed MySQL 5.7 replica forgets how far it had got. */
const CRASH_SAFE_REPLICA = [
  '--master-info-repository=TABLE',
  '--relay-log-info-repository=TABLE',
  '--sync-relay-log-info=1',
];

export function replicationOptions({ flavor, number }: ServerVersion, gtid: boolean): string[] {
  const mysql = flavor === 'mysql';
  const replica = mysql && number >= 80026 ? 'replica' : 'slave';
  return [
    '--log-bin=binlog',
    '--sync-binlog=0',
    '--relay-log=relay',
    '--relay-log-recovery=1',
    `--log-${replica}-updates`,
    '--loose-log-bin-trust-function-creators=1',
    // MariaDB has no switch for GTIDs; there, only the way in which replicas follow differs.
    ...(mysql ? [`--gtid-mode=${gtid ? 'ON' : 'OFF'}`] : ['--binlog-format=ROW']),
    ...(mysql ? [`--enforce-gtid-consistency=${gtid ? 'ON' : 'OFF'}`] : []),
    ...(mysql && number < 80000 ? CRASH_SAFE_REPLICA : []),
  ];
}

export function hasXProtocol({ flavor, number }: ServerVersion): boolean {
  return flavor === 'mysql' && number >= 80011;
}
