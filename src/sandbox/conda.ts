// conda-forge's builds of MySQL, installed into the cache. Debian has no MySQL.

import { join } from 'node:path';
import { cachedFolder, cachePath } from './cache.js';
import { findInstalled, type Program, type Progress } from './program.js';

const DEFAULT_RELEASE = '8.4.2';

/** The release that SLUICE_MYSQL_VERSION names, or else one of the 8.4 series. */
export async function installMysql(progress?: Progress): Promise<Program> {
  const release = process.env.SLUICE_MYSQL_VERSION || DEFAULT_RELEASE;
  if (!/^\d+\.\d+\.\d+$/.test(release)) {
    throw new Error(`SLUICE_MYSQL_VERSION is "${release}", but must name a release, such as ${DEFAULT_RELEASE}`);
  }
  const name = `mysql-${release}`;
  const prefix = await cachedFolder(name, async (draft, scratch) => {
    const micromamba = findInstalled('micromamba');
    if (!micromamba) {
      throw new Error(`MySQL ${release} is installed by micromamba; put that on the PATH, or set MYSQLD to a mysqld`);
    }
    progress?.(`Installing MySQL ${release} into the cache (first use only)`);
    const folders = [
      '--prefix',
      draft,
      '--relocate-prefix',
      cachePath(name),
      '--root-prefix',
      join(scratch.path, 'root'),
    ];
    const packages = ['--override-channels', '--channel', 'conda-forge', `mysql-server=${release}`];
    await scratch.run(micromamba, ['create', '--yes', '--quiet', ...folders, ...packages]);
  });
  return { path: join(prefix, 'bin/mysqld') };
}
