// The statements that set up and steer replication in the sandbox, as each server version spells them.

import type { ServerVersion } from '../dialect/version.js';

export interface BinlogPosition {
  readonly file: string;
  readonly offset: number;
}

export interface Upstream {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string;
  /** Where to start reading; without it, GTIDs decide. */
  readonly from?: BinlogPosition | undefined;
}

export interface SandboxSql {
  readonly startReplica: string;
  readonly stopReplica: string;
  readonly stopApplier: string;
  readonly forgetUpstream: string;
  readonly replicaStatus: string;
  readonly binlogStatus: string;
  /** Gives the GTIDs that the server has executed, as `gtids`. */
  readonly executedGtids: string;
  /** What a former primary needs before it can follow by GTID. */
  readonly demote: readonly string[];
  readonly monitorPrivileges: string;
  follow(upstream: Upstream): string;
  /** These two wait for at most a second, and give 1 as `reached` once the position is applied. */
  awaitGtids(gtids: string): string;
  awaitPosition(position: BinlogPosition): string;
}

export function sandboxSql({ flavor, number }: ServerVersion): SandboxSql {
  const mariadb = flavor === 'mariadb';
  const mysqlSince = (first: number): boolean => !mariadb && number >= first;
  const replica = mysqlSince(80022) ? 'REPLICA' : 'SLAVE';
  const source = mysqlSince(80023) ? 'SOURCE' : 'MASTER';

  function follow({ host, port, user, password, from }: Upstream): string {
    const settings = [`HOST='${host}'`, `PORT=${port}`, `USER='${user}'`, `PASSWORD='${password}'`, 'CONNECT_RETRY=1'];
    if (from) settings.push(`LOG_FILE='${from.file}'`, `LOG_POS=${from.offset}`);
    if (mariadb) settings.push(`USE_GTID=${from ? 'no' : 'slave_pos'}`);
    else settings.push(`AUTO_POSITION=${from ? 0 : 1}`);
    // From 8.1 the default is ten tries, which at one a second would not outlast a primary's restart.
    if (!mariadb) settings.push('RETRY_COUNT=86400');
    const clauses = settings.map((setting) => `${source}_${setting}`);
    if (mysqlSince(80000)) clauses.push(`GET_${source}_PUBLIC_KEY=1`);
    return `CHANGE ${source === 'SOURCE' ? 'REPLICATION SOURCE' : 'MASTER'} TO ${clauses.join(', ')}`;
  }

  return {
    startReplica: `START ${replica}`,
    stopReplica: `STOP ${replica}`,
    stopApplier: `STOP ${replica} SQL_THREAD`,
    forgetUpstream: `RESET ${replica} ALL`,
    replicaStatus: `SHOW ${replica} STATUS`,
    binlogStatus: mysqlSince(80200) ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS',
    executedGtids: `SELECT @@global.${mariadb ? 'gtid_current_pos' : 'gtid_executed'} AS gtids`,
    demote: mariadb ? ['SET GLOBAL gtid_slave_pos = @@global.gtid_current_pos'] : [],
    monitorPrivileges: mariadb && number >= 100509 ? 'REPLICATION CLIENT, SLAVE MONITOR' : 'REPLICATION CLIENT',
    follow,
    awaitGtids: (gtids) =>
      `SELECT ${mariadb ? 'MASTER_GTID_WAIT' : 'WAIT_FOR_EXECUTED_GTID_SET'}('${gtids}', 1) = 0 AS reached`,
    awaitPosition: ({ file, offset }) =>
      `SELECT ${mysqlSince(80026) ? 'SOURCE' : 'MASTER'}_POS_WAIT('${file}', ${offset}, 1) >= 0 AS reached`,
  };
}

export interface ReplicaStatus {
  readonly upstreamPort: number;
  /** It has asked for the binary log. Before that, a receiver that runs is an ordinary client of its primary. */
  readonly receiving: boolean;
  readonly applying: boolean;
  /** All that was received is applied, but for a transaction of which only a part arrived. */
  readonly idle: boolean;
  /** A position in the upstream's binary log. */
  readonly applied: BinlogPosition;
  readonly error: string;
}

/** Reads a row of `replicaStatus`, under the columns' old names or their new ones. */
export function readReplicaStatus(row: Record<string, unknown>): ReplicaStatus {
  const column = (name: string): string =>
    String(row[name] ?? row[name.replace('Source', 'Master').replace('Replica', 'Slave')]);
  return {
    upstreamPort: Number(column('Source_Port')),
    receiving: column('Replica_IO_Running') === 'Yes' && /to send event|^Queueing/.test(column('Replica_IO_State')),
    applying: column('Replica_SQL_Running') === 'Yes',
    idle: /has read all relay log/.test(column('Replica_SQL_Running_State')),
    applied: { file: column('Relay_Source_Log_File'), offset: Number(column('Exec_Source_Log_Pos')) },
    error: column('Last_SQL_Error') || column('Last_IO_Error'),
  };
}
