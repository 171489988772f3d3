// The share of an application's reads that replicas answer, by the servers' general logs.

import type { Cluster } from '../../src/sandbox/cluster.js';
import type { TestProxy } from '../support/fixtures.js';

/** The percentage of reads that splitting must bring to replicas. */
export const GOAL = 90;

/** On a busy machine, a replica that is slow to apply a write must not pass for one that Sluice avoids. */
export const UNHURRIED = { max_read_wait: '10s', max_lag: '5m', monitor: { timeout: '1m' } };

const READ = /^\s*(\/\*.*?\*\/\s*)*\(?\s*(SELECT|SHOW|WITH)\b/is;

/** What Sluice itself asks under the application's account. */
const SLUICES_OWN = [
  /CAST\(@@|@sluice_|^SHOW SESSION VARIABLES$|^SHOW WARNINGS LIMIT|^SELECT 1 .*LIMIT 0$/, // A session's state.
  /^SELECT IS_USED_LOCK\(.*\) = CONNECTION_ID\(\) LIMIT 1$/,
  /^SHOW CREATE TABLE `\w+`\./,
  /GTID_WAIT|WAIT_FOR_EXECUTED_GTID/,
];

const isApplicationsRead = (sql: string) => READ.test(sql) && !SLUICES_OWN.some((own) => own.test(sql));

export async function setMode(proxy: TestProxy, mode: string) {
  proxy.rewrite({ sources: { main: { split_transactions: mode } } });
  await proxy.reload();
}

export class ReadShare {
  readonly reads = { primary: [] as string[], replicas: [] as string[] };

  constructor(private readonly cluster: Cluster) {}

  /** Adds the reads that the servers run during `request`. */
  async measure<T>(request: () => Promise<T>): Promise<T> {
    const { nodes, primary, accounts } = this.cluster;
    const everywhere = (sql: string) => Promise.all(nodes.map((node) => node.query(sql)));
    await everywhere(`SET sql_log_bin = 0; TRUNCATE mysql.general_log; SET sql_log_bin = 1;
      SET GLOBAL log_output = 'TABLE', GLOBAL general_log = 1`);
    const answer = await request();
    await everywhere('SET GLOBAL general_log = 0');
    const logged = `SELECT argument FROM mysql.general_log
      WHERE user_host LIKE ? AND command_type IN ('Query', 'Execute')`;
    for (const node of nodes) {
      const statements = (await node.query(logged, [`%[${accounts.app.user}]%`])).map(({ argument }) =>
        String(argument),
      );
      const reads = statements.filter(isApplicationsRead);
      this.reads[node === primary ? 'primary' : 'replicas'].push(...reads);
    }
    return answer;
  }

  get total() {
    return this.reads.primary.length + this.reads.replicas.length;
  }

  /** NaN, which passes no comparison, if there was no read. */
  get percentage() {
    return (100 * this.reads.replicas.length) / this.total;
  }

  /** For the message of a failure. */
  get onPrimary() {
    return `The primary ran:\n${[...new Set(this.reads.primary)].join('\n')}\n`;
  }

  toString() {
    return `${Math.floor(this.percentage)}% (${this.reads.replicas.length} of ${this.total})`;
  }
}
