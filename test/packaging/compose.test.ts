// docker-compose.yml without a Docker engine: its options, SQL and proxy.toml run on sandbox servers.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse as parseToml } from 'smol-toml';
import { parse as parseYaml } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { unpackedProgram, unpackPackages } from '../../src/sandbox/debian.js';
import { findClient, findServer } from '../../src/sandbox/installation.js';
import { ROOT } from '../support/build.js';
import { expect, test } from '../support/fixtures.js';

const { services } = parseYaml(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'), { merge: true });
const mountedPath = (service) => join(ROOT, services[service].volumes[0].split(':')[0]);
const mounted = (service) => readFileSync(mountedPath(service), 'utf8');

test('Prometheus has a valid configuration, and scrapes the port that Sluice serves', async ({ scratch }) => {
  const promtool = unpackedProgram(await unpackPackages('prometheus', ['prometheus']), 'usr/bin/promtool');
  expect(await scratch.run(promtool, ['check', 'config', mountedPath('prometheus')])).toContain('SUCCESS');
  const { host, port } = loadConfig(mountedPath('sluice')).admin.listen;
  expect(host).toBe('0.0.0.0');
  expect(parseYaml(mounted('prometheus')).scrape_configs[0].static_configs[0].targets).toEqual([`sluice:${port}`]);
});

test('the replicas replicate, and Sluice reads from them', async ({ ownCluster, startProxy, connect, scratch }) => {
  const cluster = await ownCluster({ server: await findServer('mysql') });
  const nodes = { primary: cluster.primary, 'replica-1': cluster.replicas[0], 'replica-2': cluster.replicas[1] };
  await cluster.primary.query("DROP DATABASE shop; DROP USER 'app'@'%', 'monitor'@'%'");
  await cluster.caughtUp();
  for (const replica of cluster.replicas) await replica.detach();

  for (const [service, node] of Object.entries(nodes)) {
    await node.query(mounted(service).replace("'primary'", `'${node.host}'`).replace('3306', nodes.primary.port));
    // The image leaves relay_log_recovery off. With it, a replica that has never run does not start by itself.
    await node.restart([...services[service].command.split(' '), '--relay-log-recovery=0']);
  }
  await cluster.caughtUp();

  const client = await findClient();
  for (const [service, node] of Object.entries(nodes)) {
    const [, , ...args] = services[service].healthcheck.test;
    expect(await scratch.run(client, ['--no-defaults', `-P${node.port}`, ...args])).toBe('1\n1\n');
  }

  const { users, sources } = parseToml(mounted('sluice').replace(/([\w-]+):3306/g, (_, name) => nodes[name].address));
  const app = await connect({ proxy: await startProxy({ cluster, users, sources }) });
  await app.query('UPDATE products SET stock = 11 WHERE id = 1');
  await cluster.caughtUp();
  const [row] = await app.rows('SELECT stock, @@server_id <> 1 AS onReplica FROM products WHERE id = 1');
  expect(row).toEqual({ stock: 11, onReplica: 1 });
});
