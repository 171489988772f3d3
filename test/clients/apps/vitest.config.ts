// `npm run test:apps`: WordPress and MediaWiki on both servers.

import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

const root = join(import.meta.dirname, '../../..');

function project(name: string) {
  const files = { include: ['test/clients/apps/*.test.ts'], globalSetup: 'test/clients/apps/global-setup.ts' };
  return { root, test: { name, ...files, isolate: false, testTimeout: 600_000, hookTimeout: 90_000 } };
}

export default defineConfig({ root, test: { maxWorkers: 2, projects: [project('mariadb'), project('mysql')] } });
