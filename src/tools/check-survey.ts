// Visits every server of a source with the monitor's account, and keeps what it saw.

import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerConfig, SourceConfig } from '../config/config.js';
import { connect, type Link } from '../topology/connect.js';
import { findingOf, type Report } from '../topology/observation.js';
import { probe, type Sample } from '../topology/probe.js';
import { currentAccount } from './check-privileges.js';
import { readVariables, type Variables } from './check-settings.js';

/** Between the two samples, a healthy replica reaches what even a busy primary had at the first. */
const PAUSE_BETWEEN_SAMPLES = 250;

export interface Visit extends Report {
  /** Undefined when the visit failed; `failure` then has the reason. */
  readonly details: Details | undefined;
  readonly failure: unknown;
}

export interface Details extends Pick<Link, 'encrypted' | 'peer'> {
  /** As GRANT spells it. */
  readonly account: string;
  readonly variables: Variables;
  readonly first: Sample;
  readonly firstAt: number;
  readonly last: Sample;
}

/** Takes the second sample, and leaves the server. */
type Finish = () => Promise<Visit>;

/**
 * The configured primary comes first. Every first sample is older than every last one, however slow a server is, so a
 * replica can be shown to be behind the primary or ahead of it.
 */
export async function survey(source: SourceConfig): Promise<[Visit, ...Visit[]]> {
  const servers = [source.primary, ...source.replicas];
  const begun = await Promise.all(servers.map((server) => begin(server, source)));
  if (source.replicas.length > 0) await sleep(PAUSE_BETWEEN_SAMPLES);
  return (await Promise.all(begun.map((goOn) => goOn()))) as [Visit, ...Visit[]];
}

async function begin(server: ServerConfig, source: SourceConfig): Promise<Finish> {
  const startedAt = performance.now();
  let opened: Link | undefined;
  try {
    const link = await connect({ address: server.address, tls: source.tls, ...source.monitor });
    opened = link;
    const first = await probe(link);
    const firstAt = performance.now();
    const [account, variables] = [await currentAccount(link), await readVariables(link)];
    return () =>
      finish(server, link, { encrypted: link.encrypted, peer: link.peer, account, variables, first, firstAt });
  } catch (failure) {
    opened?.close();
    const visit = failedVisit(server, startedAt, failure);
    return async () => visit;
  }
}

async function finish(server: ServerConfig, link: Link, seen: Omit<Details, 'last'>): Promise<Visit> {
  const { name, address } = server;
  const startedAt = performance.now();
  try {
    const sample = await probe(link);
    const observation = { state: 'up', sample, startedAt, endedAt: performance.now() } as const;
    return { name, address, observation, sample, details: { ...seen, last: sample }, failure: undefined };
  } catch (failure) {
    return failedVisit(server, startedAt, failure);
  } finally {
    link.close();
  }
}

function failedVisit({ name, address }: ServerConfig, startedAt: number, failure: unknown): Visit {
  const finding = findingOf(failure, { state: 'down', error: 'not checked yet' });
  const observation = { ...finding, startedAt, endedAt: performance.now() };
  return { name, address, observation, sample: undefined, details: undefined, failure };
}
