// A primary, a replica and a proxy, on which cases run one after another.

import { type Cluster, startCluster } from '../../src/sandbox/cluster.js';
import { Scratch } from '../../src/sandbox/scratch.js';
import { runAsProcess } from '../support/proxy.js';
import type { Case } from './cases.js';
import { type Programs, runCase } from './programs.js';

/** What the recorded results assume. */
const SERVER_ARGUMENTS = [
  '--character-set-server=latin1',
  '--default-storage-engine=MyISAM',
  '--binlog-format=MIXED',
  '--innodb-stats-persistent=0',
  '--secure-file-priv=',
];

/** Cases count on the `root` of MariaDB's own test runner, which has no password. */
const PREPARATION = `
  SET SESSION lock_wait_timeout = 10;
  DROP DATABASE shop;
  DROP DATABASE other;
  CREATE USER 'root'@'127.0.0.1';
  GRANT ALL ON *.* TO 'root'@'127.0.0.1' WITH GRANT OPTION`;

export interface LaneOptions {
  readonly programs: Programs;
  /** Leaves out the proxy, to show that a miss is not the runner's. */
  readonly direct: boolean;
  /** For one case, in milliseconds. */
  readonly timeout: number;
}

export interface Verdict {
  readonly passed: boolean;
  readonly output: string;
}

interface Setup {
  readonly cluster: Cluster;
  readonly scratch: Scratch;
  readonly proxy: Awaited<ReturnType<typeof runAsProcess>> | undefined;
}

export class Lane {
  private setup: Setup | undefined;

  constructor(private readonly options: LaneOptions) {}

  async run(testCase: Case): Promise<Verdict> {
    const { programs, timeout } = this.options;
    this.setup ??= await this.start();
    const { cluster, scratch, proxy } = this.setup;
    const firstLog = proxy?.logs.length;
    const target = { port: (proxy ?? cluster.primary).port, folder: cluster.folder, ...cluster.accounts.admin };
    const { code, output } = await runCase(programs, testCase, target, scratch, timeout);

    const faults = [];
    if (code === null) faults.push(`The case aborted, or did not end within ${timeout / 1000} s.`);
    else if (code !== 0) faults.push(`The case ended with the exit code ${code}.`);
    await emptySchemas(cluster).catch((error) => faults.push(`Afterwards: ${error.message}`));
    if (proxy && (proxy.child.exitCode ?? proxy.child.signalCode) !== null) faults.push('Sluice ended.');
    if (faults.length === 0) return { passed: true, output };

    // A case that stops halfway leaves its accounts, schemas and global variables behind.
    const logged = proxy?.logs.slice(firstLog).map((record) => `sluice: ${JSON.stringify(record)}`) ?? [];
    await this.stop();
    return { passed: false, output: [output.trimEnd(), ...faults, ...logged].join('\n') };
  }

  async stop() {
    await this.setup?.scratch.dispose();
    await this.setup?.cluster.stop();
    this.setup = undefined;
  }

  private async start(): Promise<Setup> {
    const { programs, direct } = this.options;
    const cluster = await startCluster({
      server: programs.installation,
      replicas: 1,
      serverArguments: SERVER_ARGUMENTS,
    });
    await cluster.primary.query(PREPARATION);
    await emptySchemas(cluster);
    const scratch = new Scratch();
    const { user, password } = cluster.accounts.admin;
    const users = [
      { name: user, password },
      { name: 'root', password: '' },
    ];
    const proxy = direct ? undefined : await runAsProcess(scratch, cluster, { users });
    return { cluster, scratch, proxy };
  }
}

async function emptySchemas(cluster: Cluster) {
  await cluster.primary.query(
    'DROP DATABASE IF EXISTS client_test_db; DROP DATABASE IF EXISTS test; CREATE DATABASE test',
  );
  await cluster.caughtUp();
  // An applier keeps the types of user variables from one statement to the next, and would misapply a later case's.
  await cluster.pauseReplication();
  await cluster.resumeReplication();
}
