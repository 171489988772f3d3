// Programs that Debian lacks, such as MySQL, installed from conda-forge into the cache.

import { join } from 'node:path';
import { cachedFolder, cachePath } from './cache.js';
import { findInstalled, type Program, type Progress } from './program.js';

const DEFAULT_MYSQL = '8.4.2';

/** Gives a folder whose `bin` has the packages' programs. */
export function installFromConda(name: string, packages: readonly string[], progress?: Progress): Promise<string> {
  return cachedFolder(name, async (draft, scratch) => {
    const micromamba = findInstalled('micromamba');
    if (!micromamba) throw new Error(`${name} comes from conda-forge; install micromamba and put it on the PATH`);
    progress?.(`Installing ${name} into the cache (first use only)`);
    const root = join(scratch.path, 'root');
    const folders = ['--prefix', draft, '--relocate-prefix', cachePath(name), '--root-prefix', root];
    const channel = ['--override-channels', '--channel', 'conda-forge'];
    await scratch.run(micromamba, ['create', '--yes', '--quiet', ...folders, ...channel, ...packages]);
  });
}

/** The release that SLUICE_MYSQL_VERSION names, or else one of the 8.4 series. */
export async function installMysql(progress?: Progress): Promise<Program> {
  const release = process.env.SLUICE_MYSQL_VERSION || DEFAULT_MYSQL;
  if (!/^\d+\.\d+\.\d+$/.test(release)) {
    throw new Error(`SLUICE_MYSQL_VERSION is "${release}", but must name a release, such as ${DEFAULT_MYSQL}`);
  }
  return {
    path: join(await installFromConda(`mysql-${release}`, [`mysql-server=${release}`], progress), 'bin/mysqld'),
  };
}
