// Asks one server for its role, its replication and its positions, as far as the account's grants allow.

import {
  APPLIER_QUERY,
  type BinaryLog,
  binaryLogQuery,
  channelsQuery,
  type GuardedQuery,
  type Row,
  readBinaryLog,
  readChannel,
  readCheckpointPeriod,
  readSettings,
  type Settings,
  settingsQuery,
} from '../../dialect/replication.js';
import { COUNTERS_QUERY, readCounters } from '../../dialect/status-counters.js';
import { errorCode, type Link } from '../connect.js';
import type { Globals } from '../globals.js';
import type { Sample } from '../observation.js';

/** A global grant takes effect at the next login, so asking again on the same link would only fill audit logs. */
const denied = new WeakMap<Link, Set<string>>();

/**
 * Where GTIDs give the position, only the log's filters matter, and they last until a restart. Asking again would block
 * whenever MariaDB waits for a semi-synchronous replica.
 */
const binaryLogs = new WeakMap<Link, BinaryLog | undefined>();

export async function probe(link: Link, globals: Globals): Promise<Sample> {
  const counters = readCounters(await link.query(COUNTERS_QUERY));
  // Channels come first: a server that is seen detached then shows a position with all that it ever replicated.
  const channels = (await ifGranted(link, channelsQuery(link.version)))?.map(readChannel);
  const settings = await probeSettings(link);
  const binaryLog = (settings.loggedGtids && binaryLogs.get(link)) || (await probeBinaryLog(link, settings.serverId));
  binaryLogs.set(link, binaryLog);
  const byCoordinates = channels?.length && !settings.appliedGtids;
  const checkpointPeriod = byCoordinates ? readCheckpointPeriod(await link.query(APPLIER_QUERY)) : 0;
  const missingGrants = [...(denied.get(link) ?? [])];
  return {
    ...settings,
    version: link.version,
    channels,
    binaryLog,
    checkpointPeriod,
    missingGrants,
    counters,
    globals,
  };
}

export async function probeSettings(link: Link): Promise<Settings> {
  const [row = {}] = await link.query(settingsQuery(link.version));
  return readSettings(link.version, row);
}

export async function probeBinaryLog(link: Link, serverId: number): Promise<BinaryLog | undefined> {
  const [row] = (await ifGranted(link, binaryLogQuery(link.version))) ?? [];
  return row && readBinaryLog(serverId, row);
}

async function ifGranted(link: Link, { sql, grant }: GuardedQuery): Promise<Row[] | undefined> {
  if (denied.get(link)?.has(grant)) return undefined;
  try {
    return await link.query(sql);
  } catch (error) {
    if (errorCode(error) !== 'ER_SPECIFIC_ACCESS_DENIED_ERROR') throw error;
    denied.set(link, (denied.get(link) ?? new Set<string>()).add(grant));
    return undefined;
  }
}
