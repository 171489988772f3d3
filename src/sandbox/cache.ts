// Folders that are slow to make, kept in the user's cache.

import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { Scratch } from './scratch.js';

function cacheRoot(): string {
  const { SLUICE_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(SLUICE_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'sluice'));
}

export function cachePath(name: string): string {
  return join(cacheRoot(), name);
}

/**
 * Gives the cached folder `name`, after having `fill` make it if need be. The folder appears by one
 * rename, so nobody sees half of it, and of several processes that make it at once the first wins.
 */
export async function cachedFolder(
  name: string,
  fill: (folder: string, scratch: Scratch) => Promise<void>,
): Promise<string> {
  const folder = cachePath(name);
  if (existsSync(folder)) return folder;
  await mkdir(cacheRoot(), { recursive: true }).catch((error: Error) => {
    throw new Error(`cannot make the cache folder (${error.message}); set SLUICE_CACHE to a writable one`);
  });
  await Scratch.during(async (scratch) => {
    const draft = join(scratch.path, 'draft');
    await mkdir(draft);
    await fill(draft, scratch);
    await rename(draft, folder).catch((error) => {
      if (!existsSync(folder)) throw error;
    });
  }, cacheRoot());
  return folder;
}
