// The manifests on a real API server. It has no nodes, so it admits the pod and does not run it.

import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { installFromConda } from '../../src/sandbox/conda.js';
import { freePort } from '../../src/sandbox/ports.js';
import { ROOT } from '../support/build.js';
import { expect, test, until } from '../support/fixtures.js';

const MANIFESTS = join(ROOT, 'deploy/kubernetes/sluice.yaml');
const PACKAGES = ['kubernetes-server=1.34', 'kubernetes-client=1.34', 'etcd'];

async function startApiServer(scratch) {
  const prefix = await installFromConda('kubernetes-1.34', PACKAGES);
  const program = (name) => ({ path: join(prefix, 'bin', name), env: { HOME: scratch.path } });
  const start = (name, args) => scratch.spawn(program(name), args, { cwd: scratch.path, stdio: 'ignore' });
  const [store, peers] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  const port = await freePort();
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  writeFileSync(join(scratch.path, 'key.pem'), privateKey.export({ type: 'pkcs1', format: 'pem' }));
  writeFileSync(join(scratch.path, 'tokens.csv'), 'secret,tester,1,system:masters\n');

  start('etcd', [
    ...[`--listen-client-urls=${store}`, `--advertise-client-urls=${store}`, `--listen-peer-urls=${peers}`],
    '--unsafe-no-fsync',
  ]);
  start('kube-apiserver', [
    ...[`--etcd-servers=${store}`, '--bind-address=127.0.0.1', `--secure-port=${port}`, '--cert-dir=.'],
    ...['--advertise-address=127.0.0.1', '--endpoint-reconciler-type=none', '--service-cluster-ip-range=10.0.0.0/24'],
    ...['--service-account-key-file=key.pem', '--service-account-signing-key-file=key.pem'],
    ...['--service-account-issuer=test', '--token-auth-file=tokens.csv'],
  ]);
  const access = [`--server=https://127.0.0.1:${port}`, '--token=secret', '--insecure-skip-tls-verify'];
  const kubectl = (...args) => scratch.attempt(program('kubectl'), [...access, ...args]);
  await until(async () => (await kubectl('create', 'serviceaccount', 'default')).code === 0, { timeout: 120_000 });
  return kubectl;
}

test('Kubernetes takes the manifests, and admits their pod under the restricted policy', async ({ scratch }) => {
  const kubectl = await startApiServer(scratch);
  const policy = ['enforce', 'warn'].map((mode) => `pod-security.kubernetes.io/${mode}=restricted`);
  expect(await kubectl('label', 'namespace', 'default', ...policy)).toMatchObject({ code: 0 });

  const applied = await kubectl('apply', '--validate=strict', '--warnings-as-errors', '--filename', MANIFESTS);
  expect(applied).toEqual({ code: 0, output: expect.stringMatching(/^(\S+\/sluice created\n){4}$/) });

  const documents = parseAllDocuments(readFileSync(MANIFESTS, 'utf8')).map((document) => document.toJS());
  const { spec } = documents.find(({ kind }) => kind === 'Deployment').spec.template;
  const createPod = (name, changes) => {
    const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { name }, spec: { ...spec, ...changes } };
    writeFileSync(join(scratch.path, 'pod.json'), JSON.stringify(pod));
    return kubectl('create', '--filename', 'pod.json');
  };
  expect(await createPod('as-shipped')).toMatchObject({ code: 0 });
  expect((await createPod('as-root', { securityContext: {} })).output).toContain('violates PodSecurity');
});
