// Notices when the configuration or a file that it names has been saved.
//
// It polls. Change events follow one inode or directory, and so miss a swapped symlink further up the path, as well as
// most of what happens on network and container mounts.

import { type BigIntStats, statSync } from 'node:fs';
import { stat } from 'node:fs/promises';

const POLL_INTERVAL = 300;
/** Between the polls that follow a change. */
const SETTLING_INTERVAL = 100;
/** A file counts as saved once this many further polls have found every file as it was. */
const QUIET_POLLS = 2;

/** `paths` is asked at every poll, since a reload may name other files. A file need not exist. */
export function watchFiles(paths: () => readonly string[], onChange: () => void): { close(): void } {
  let stamps = new Map(paths().map((path) => [path, stampOf(statNow(path))]));
  let reportedAt = Date.now();
  let pollsToWait: number | undefined;
  let closed = false;
  let timer = setTimeout(poll, POLL_INTERVAL).unref();

  async function poll(): Promise<void> {
    const files = await Promise.all(
      paths().map(async (path) => ({ path, stats: await stat(path, { bigint: true }).catch(() => undefined) })),
    );
    if (closed) return;

    if (files.some(({ path, stats }) => hasChanged(path, stats))) pollsToWait = QUIET_POLLS;
    else if (pollsToWait !== undefined) pollsToWait--;
    stamps = new Map(files.map(({ path, stats }) => [path, stampOf(stats)]));
    timer = setTimeout(poll, pollsToWait ? SETTLING_INTERVAL : POLL_INTERVAL).unref();

    if (pollsToWait === 0) {
      pollsToWait = undefined;
      reportedAt = Date.now();
      onChange();
    }
  }

  function hasChanged(path: string, stats: BigIntStats | undefined): boolean {
    if (stamps.has(path)) return stamps.get(path) !== stampOf(stats);
    // The last reload brought this file in and has read it, but it may have been saved again since.
    return stats !== undefined && stats.ctimeMs > reportedAt;
  }

  return {
    close() {
      closed = true;
      clearTimeout(timer);
    },
  };
}

function statNow(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

function stampOf(stats: BigIntStats | undefined): string {
  return stats ? [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join() : 'absent';
}
