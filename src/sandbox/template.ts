// An initialised data directory with the sandbox's accounts, made once and copied for each server.

import { createHash } from 'node:crypto';
import { cp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { accountStatements } from './accounts.js';
import { cachedFolder } from './cache.js';
import type { Installation } from './installation.js';
import { findInstalled, isExecutable, type Progress } from './program.js';
import { Scratch } from './scratch.js';
import { hasXProtocol, storageOptions } from './server-options.js';
import { baseOptions, ServerProcess } from './server-process.js';

export function dataTemplate(installation: Installation, progress?: Progress): Promise<string> {
  const { server, version, name } = installation;
  const recipe = JSON.stringify([server.path, name, storageOptions(version), accountStatements(version)]);
  const key = createHash('sha256').update(recipe).digest('hex').slice(0, 12);
  return cachedFolder(`data-${version.flavor}-${version.number}-${key}`, (template) =>
    // Not made in place: Ubuntu's AppArmor profile keeps an installed mysqld out of home folders.
    Scratch.during(async (scratch) => {
      progress?.(`Initialising a data directory for ${name} (first use only)`);
      await initialise(installation, scratch);
      await createAccounts(installation, scratch);
      const data = join(scratch.path, 'data');
      // It holds the server's UUID, which each copy must make anew.
      await rm(join(data, 'auto.cnf'), { force: true });
      await cp(data, template, { recursive: true });
    }),
  );
}

async function initialise(installation: Installation, scratch: Scratch): Promise<void> {
  const { server, version } = installation;
  const options = baseOptions(installation, scratch.path);
  if (version.flavor === 'mysql') {
    await scratch.run(server, [...options, '--initialize-insecure', '--skip-log-bin']);
    return;
  }
  await scratch.run({ ...server, path: mariadbInstaller(installation) }, [
    // Given a user, the script changes the owner of files in the installation.
    ...options.filter((option) => !option.startsWith('--user=')),
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
    '--skip-name-resolve',
  ]);
}

function mariadbInstaller({ basedir, name }: Installation): string {
  const names = ['mariadb-install-db', 'mysql_install_db'];
  const beside = names.flatMap((file) => [join(basedir, 'bin', file), join(basedir, 'scripts', file)]);
  const path = beside.find(isExecutable) ?? findInstalled(...names)?.path;
  if (!path) throw new Error(`${name} in ${basedir} has no mariadb-install-db to make a data directory with`);
  return path;
}

async function createAccounts(installation: Installation, scratch: Scratch): Promise<void> {
  const { version } = installation;
  const server = new ServerProcess({
    installation,
    scratch,
    folder: scratch.path,
    account: { user: 'root', password: '' },
    options: ['--skip-networking', '--skip-log-bin', ...(hasXProtocol(version) ? ['--mysqlx=OFF'] : [])],
  });
  await server.ready();
  for (const statement of accountStatements(version)) await server.query(statement);
  server.signal('SIGTERM');
  await server.exited;
}
