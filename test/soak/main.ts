// npm run soak [-- --short]: shows that memory stays flat under churn and large transfers, and that bad neighbours
// cost a client no error. `--neighbours` runs only the latter. Needs Linux's /proc.

import { startCluster } from '../../src/sandbox/cluster.js';
import { findServer } from '../../src/sandbox/installation.js';
import { Scratch } from '../../src/sandbox/scratch.js';
import { loadFixture } from '../support/shared-cluster.js';
import { churn } from './churn.js';
import { neighbours } from './neighbours.js';
import { type Finding, type Subject, withSubject } from './subject.js';
import { slowReader, stalledReader, upload } from './transfers.js';

const MiB = 2 ** 20;
const scale = process.argv.includes('--short') ? 1 / 4 : 1;
const TLS = { ssl: { rejectUnauthorized: false } };

const SCENARIOS: ((subject: Subject) => Promise<Finding>)[] = [
  (subject) => churn(subject, 12_000 * scale),
  (subject) => slowReader(subject, 1024 * MiB * scale),
  (subject) => slowReader(subject, 1024 * MiB * scale, TLS),
  (subject) => stalledReader(subject, 500 * MiB * scale, 10_000 * scale),
  (subject) => upload(subject, 1024 * MiB * scale, '--skip-ssl'),
  (subject) => upload(subject, 1024 * MiB * scale, '--ssl'),
];

const cluster = await startCluster({ server: await findServer(process.env.SLUICE_TEST_SERVER), replicas: 1 });
try {
  await loadFixture(cluster);
  console.log(`${cluster.serverName}, Node ${process.versions.node}`);
  const ofMemory = process.argv.includes('--neighbours')
    ? []
    : SCENARIOS.map((each) => () => withSubject(cluster, each));
  for (const scenario of [
    ...ofMemory,
    () => Scratch.during((scratch) => neighbours(cluster, scratch, 12_000 * scale)),
  ]) {
    const { passed, text } = await scenario();
    console.log(`${passed ? 'ok  ' : 'FAIL'} ${text}`);
    if (!passed) process.exitCode = 1;
  }
} finally {
  await cluster.stop();
}
