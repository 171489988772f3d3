// Opens the snapshot: on a replica that has all that the primary had when the sync began, or else on the primary.

import { subtract } from '../../dialect/position.js';
import { ER_QUERY_TIMEOUT } from '../../protocol/errors.js';
import { LagGauge } from '../../topology/lag.js';
import { assess } from '../../topology/replication/fitness.js';
import { methodOf, primaryPosition } from '../../topology/replication/method.js';
import { checkReplica } from '../check/replication.js';
import type { Visit } from '../check/survey.js';
import { Channel, ServerFailure } from './channel.js';
import type { Endpoint } from './endpoints.js';
import { mayReadAll } from './permissions.js';

const WAIT_MS = 250;

export async function openSnapshot(from: Endpoint, warnings: string[]): Promise<Channel> {
  const passedOver: string[] = [];
  for (const replica of from.visits.filter((visit) => visit !== from.server)) {
    try {
      return await begin({ ...from, server: replica }, (channel) => proveFit(channel, replica, from));
    } catch (error) {
      passedOver.push(`the replica ${replica.name} was not read: ${(error as Error).message}`);
    }
  }
  warnings.push(...passedOver);
  return begin(from, async () => {});
}

async function begin(endpoint: Endpoint, prepare: (channel: Channel) => Promise<void>): Promise<Channel> {
  const { observation } = endpoint.server;
  if (observation.state !== 'up') throw new Error(observation.error);
  const channel = await Channel.open(endpoint, 'read');
  try {
    await prepare(channel);
    await channel.run('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ');
    await channel.run('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
    return channel;
  } catch (error) {
    channel.close();
    throw error;
  }
}

async function proveFit(channel: Channel, replica: Visit, from: Endpoint): Promise<void> {
  const { server: primary, visits, source, schema } = from;
  const fault = checkReplica(replica, primary, visits, source).find(
    ({ topic, level }) => topic === 'replication' && level !== 'ok',
  );
  if (fault) throw new Error(fault.message);
  // With grants on single tables, a replica could hide some that the primary shows.
  if (!(await mayReadAll(channel, schema))) throw new Error(`the user has no SELECT on all of ${schema} there`);

  const { problem, applied } = assess(replica, { ...source, reports: visits, primary, gauge: new LagGauge() });
  if (!applied || !primary.sample || methodOf(primary.sample) === 'clock') {
    throw new Error(problem ?? 'no position shows whether it is up to date');
  }
  const missing = subtract(primaryPosition(primary.sample, primary.observation.startedAt), applied.position);
  if (missing.size === 0) return;
  const wait = applied.wait?.(missing, WAIT_MS);
  const deadline = performance.now() + source.maxLag;
  while (wait && performance.now() < deadline) {
    const answer = await channel.value(wait.sql).catch((error) => {
      if (!(error instanceof ServerFailure && error.code === ER_QUERY_TIMEOUT)) throw error;
    });
    if (wait.reached(answer ?? '')) return;
  }
  throw new Error('it did not catch up with the primary within max_lag');
}
