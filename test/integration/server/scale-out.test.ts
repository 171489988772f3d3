import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { loadConfig } from '../../../src/config/load.js';
import { freePort } from '../../../src/sandbox/ports.js';
import { ROOT } from '../../support/build.js';
import { expect, test, until } from '../../support/fixtures.js';
import { startHaproxy } from '../../support/haproxy.js';
import { errorOf } from '../../support/sharing.js';

async function twoInstances({ spawnProxy, scratch }) {
  const settings = [];
  for (let i = 0; i < 2; i++) {
    settings.push({
      proxy: { listen: `127.0.0.1:${await freePort()}`, proxy_protocol: ['127.0.0.0/8'] },
      admin: { listen: `127.0.0.1:${await freePort()}` },
      sources: { main: { consistency: 'strong' } },
    });
  }
  const instances = await Promise.all(settings.map(spawnProxy));
  const servers = instances.map(
    ({ port, adminPort }, i) =>
      `server sluice${i} 127.0.0.1:${port} send-proxy-v2 check port ${adminPort} inter 200ms rise 1 fall 1`,
  );
  const checks = ['option httpchk GET /readyz', 'timeout check 10s', 'option redispatch 1', 'retries 5'];
  const balancer = await startHaproxy(scratch, ['balance roundrobin', ...checks, ...servers]);
  return { settings, instances, port: balancer.port };
}

const clientsOf = async (instance) => (await (await instance.http('/api/clients')).json()).clients;

test('two instances behind HAProxy give no stale read, and a KILL on the wrong one hits nobody', async ({
  cluster,
  spawnProxy,
  scratch,
  connect,
}) => {
  const { instances, port } = await twoInstances({ spawnProxy, scratch });
  const clientOn = (instance) =>
    until(async () => {
      const client = await connect({ port });
      return (await clientsOf(instance)).some(({ id }) => id === client.threadId) && client;
    });
  const [a, b] = [await clientOn(instances[0]), await clientOn(instances[1])];
  await cluster.replicas[0].hold();
  const servers = new Set();
  for (let v = 0; v < 60; v++) {
    const [writer, reader] = v % 2 ? [a, b] : [b, a];
    await writer.query('UPDATE t SET v = ? WHERE id = 1', [v]);
    const [row] = await reader.rows('SELECT v, @@server_id AS id FROM t WHERE id = 1');
    expect(row.v).toBe(v);
    servers.add(row.id);
  }
  expect(servers).toContain(3);

  await a.query('BEGIN');
  expect(await errorOf(b.query(`KILL ${a.threadId}`))).toBe(1094);
  await a.query('COMMIT');
});

test('a rolling restart loses no transaction', async ({ cluster, spawnProxy, scratch, connect }) => {
  const { settings, instances, port } = await twoInstances({ spawnProxy, scratch });
  let isRunning = true;
  let commits = 0;
  // As an application's pool does, it replaces a connection that was closed while idle. Once begun, nothing may fail.
  const work = async () => {
    let client = await connect({ port });
    while (isRunning) {
      if (await errorOf(client.query('BEGIN'))) {
        client = await until(() => connect({ port }).catch(() => false));
        continue;
      }
      await client.query('INSERT INTO t (v) VALUES (1)');
      await client.query('INSERT INTO t (v) VALUES (SLEEP(0.005) - 1)');
      await client.query('COMMIT');
      commits++;
    }
  };
  const workers = Promise.all(Array.from({ length: 4 }, work));
  const someCommits = (target = commits + 8) => Promise.race([workers, until(() => commits >= target)]);
  for (const [i, instance] of instances.entries()) {
    await someCommits();
    expect(await instance.stop()).toMatchObject({ code: 0 });
    const successor = await spawnProxy(settings[i]);
    await until(async () => {
      const probe = await connect({ port });
      return (await clientsOf(successor)).some(({ id }) => id === probe.threadId);
    });
  }
  await someCommits();
  isRunning = false;
  await workers;
  const [totals] = await cluster.primary.query('SELECT COUNT(*) AS n, SUM(v) AS sum FROM shop.t WHERE id > 3');
  expect([totals.n, Number(totals.sum)]).toEqual([commits * 2, 0]);
});

test('the Kubernetes manifests agree with each other and with their proxy.toml', ({ scratch }) => {
  const text = readFileSync(join(ROOT, 'deploy/kubernetes/sluice.yaml'), 'utf8');
  const byKind = Object.fromEntries(parseAllDocuments(text).map((each) => [each.get('kind'), each.toJS()]));
  const { ConfigMap, Deployment, Service, PodDisruptionBudget } = byKind;
  const { metadata, spec: pod } = Deployment.spec.template;
  const [container] = pod.containers;
  const path = join(scratch.path, 'proxy.toml');
  writeFileSync(path, ConfigMap.data['proxy.toml']);
  const config = loadConfig(path, Object.fromEntries(container.env.map(({ name }) => [name, 'a-long-enough-secret'])));

  const ports = Object.fromEntries(container.ports.map(({ name, containerPort }) => [name, containerPort]));
  expect(ports).toEqual({ mysql: config.proxy.listen.port, admin: config.admin.listen.port });
  expect(config.sources.get('main').consistency).toBe('strong');
  expect(pod.terminationGracePeriodSeconds * 1000).toBeGreaterThan(config.proxy.drainTimeout);
  expect(pod.volumes.map((volume) => volume.configMap?.name)).toContain(ConfigMap.metadata.name);
  const selectors = [
    Service.spec.selector,
    Deployment.spec.selector.matchLabels,
    PodDisruptionBudget.spec.selector.matchLabels,
  ];
  expect(selectors).toEqual(Array(3).fill(metadata.labels));
});
