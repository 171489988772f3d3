// Pure: which listed server each replica follows, whatever host name it knows that server by.

import type { Channel } from '../../dialect/replication.js';
import type { Report } from '../observation.js';

/** A replication channel from one listed server to another. */
export interface Hop {
  readonly replica: Report;
  readonly channel: Channel;
  readonly source: Report;
  /** Nothing matched, but the configured primary has never been seen, so this could be it under another name. */
  readonly presumed: boolean;
}

export function hopsFrom(replica: Report, reports: readonly Report[]): Hop[] {
  const others = reports.filter((report) => report !== replica);
  const [configured] = reports;
  const unseen = configured?.sample ? undefined : configured;
  return (replica.sample?.channels ?? []).flatMap((channel) => {
    const match = sourceOf(channel, others);
    const source = match ?? unseen;
    return source ? [{ replica, channel, source, presumed: !match }] : [];
  });
}

/** The hops that lead from a replica up to the primary, nearest first; undefined if none do. */
export function pathTo(primary: Report, replica: Report, reports: readonly Report[]): Hop[] | undefined {
  const paths: Hop[][] = [[]];
  const visited = new Set([replica]);
  for (const path of paths) {
    for (const hop of hopsFrom(path.at(-1)?.source ?? replica, reports)) {
      // A source that answers the replica while the primary is silent may well be a foreign server.
      if (hop.presumed && hop.channel.receiver === 'running') continue;
      if (hop.source === primary || isSameServer(hop.source, primary)) return [...path, hop];
      if (!visited.has(hop.source)) paths.push([...path, hop]);
      visited.add(hop.source);
    }
  }
  return undefined;
}

/** Whether two names lead to one server, as a reader endpoint does when no replica is left. */
export function isSameServer({ sample: a }: Report, { sample: b }: Report): boolean {
  return a !== undefined && a.identity === b?.identity;
}

function sourceOf(channel: Channel, reports: readonly Report[]): Report | undefined {
  const named = reports.find(
    ({ address }) =>
      'host' in address && address.port === channel.port && address.host.toLowerCase() === channel.host.toLowerCase(),
  );
  const identified = reports.filter(({ sample }) =>
    channel.sourceUuid ? sample?.uuid === channel.sourceUuid : sample?.serverId === channel.sourceId,
  );
  // Until the replica connects, the id may still be that of its previous source.
  if (named && (channel.receiver !== 'running' || !named.sample || identified.includes(named))) return named;
  return identified[0];
}
