// Pure: decides which server is the primary. Sluice follows a promotion; it never makes one.

import type { Observation } from '../observation.js';
import { NEVER, type RoleHistory, type Roles } from '../roles.js';

/** One listed server at its last check. In a list of servers, the configured primary comes first. */
export interface Candidate extends Pick<Observation, 'state' | 'startedAt' | 'endedAt'> {
  readonly name: string;
  /** Writable, and not replicating from another listed server, when it was last seen. */
  readonly candidate: boolean;
  /** The listed server that it is set up to replicate from, even if that is stopped. */
  readonly source: string | undefined;
  /** Its replication status cannot be read. */
  readonly blind: boolean;
}

export function detectPrimary(previous: Roles, servers: readonly Candidate[]): Roles {
  const incumbent = servers.find(({ name }) => name === previous.primary);
  const confirmedAt = incumbent ? previous.confirmedAt : NEVER;
  const settled = confirmedAt !== NEVER;
  const histories = updateHistories(previous.histories, servers);
  const roles: Roles = { ...previous, writable: false, rivals: [], confirmedAt, histories };

  if (incumbent && isAvailable(incumbent)) {
    return settled ? confirm(roles, incumbent) : detectFirst(roles, servers);
  }
  const promoted = servers.filter(
    (server) => server.state === 'up' && server.candidate && wasPromoted(server, roles, servers),
  );
  const successor = only(promoted) ?? only(promoted.filter((server) => isFollowed(server, servers)));
  if (successor) return { ...confirm(roles, successor), failovers: roles.failovers + (incumbent ? 1 : 0) };
  return settled ? { ...roles, rivals: promoted.map(({ name }) => name) } : detectFirst(roles, servers);
}

/** The operator has named this server as the primary, which counts as a promotion. */
export function appoint(roles: Roles, name: string, now: number): Roles {
  const history = roles.histories.get(name);
  return history ? { ...roles, histories: new Map(roles.histories).set(name, { ...history, since: now }) } : roles;
}

/** Whether a candidate has appeared that the primary's next check would expose as merely detached. */
export function hasChallenger({ writable, primary, histories, confirmedAt }: Roles): boolean {
  return writable && [...histories].some(([name, s]) => name !== primary && s.candidate && s.since > confirmedAt);
}

/** With no history to go by, the replicas' choice of source decides. */
function detectFirst(roles: Roles, servers: readonly Candidate[]): Roles {
  // A writable replica whose replication is only stopped is still a replica, unless others follow it.
  const candidates = servers.filter((server) => isAvailable(server) && (!server.source || isFollowed(server, servers)));
  const followed = candidates.filter((server) => isFollowed(server, servers));
  const awaited = servers.find((server) => !server.source && isFollowed(server, servers));
  if (followed.length === 0 && awaited) return { ...roles, primary: awaited.name };

  const [configured] = servers;
  const rivals = followed.length > 0 ? followed : candidates;
  if (rivals.length === 0) return { ...roles, primary: configured?.name };
  const winner = only(rivals) ?? rivals.find((server) => server === configured && rivals.some(({ blind }) => blind));
  return winner ? confirm(roles, winner) : { ...roles, primary: undefined, rivals: rivals.map(({ name }) => name) };
}

function confirm(roles: Roles, { name, startedAt }: Candidate): Roles {
  return { ...roles, primary: name, writable: true, confirmedAt: startedAt };
}

/** It became a candidate, or was given a replica, after the primary was last known to take writes. */
function wasPromoted(
  server: Candidate,
  { primary, histories, confirmedAt }: Roles,
  servers: readonly Candidate[],
): boolean {
  const changed = ({ name }: Candidate) => (histories.get(name)?.since ?? NEVER) > confirmedAt;
  return (
    changed(server) || followersOf(server, servers).some((follower) => follower.name === primary || changed(follower))
  );
}

function updateHistories(
  previous: ReadonlyMap<string, RoleHistory>,
  servers: readonly Candidate[],
): Map<string, RoleHistory> {
  const histories = new Map<string, RoleHistory>();
  for (const server of servers) {
    const earlier = previous.get(server.name);
    const { candidate, source } = server;
    if (server.state === 'up')
      histories.set(server.name, { candidate, source, since: since(server, earlier), absent: false });
    else if (earlier) histories.set(server.name, { ...earlier, absent: true });
  }
  return histories;
}

function since(server: Candidate, earlier: RoleHistory | undefined): number {
  if (!earlier) return NEVER;
  if (earlier.source !== server.source) return server.endedAt;
  if (earlier.candidate === server.candidate) return earlier.since;
  // A restart alone can clear read_only and leave replication stopped. That is not a promotion.
  return server.candidate && !earlier.absent ? server.endedAt : NEVER;
}

function followersOf({ name }: Candidate, servers: readonly Candidate[]): Candidate[] {
  return servers.filter((server) => server.state === 'up' && server.source === name);
}

function isFollowed(server: Candidate, servers: readonly Candidate[]): boolean {
  return followersOf(server, servers).length > 0;
}

function isAvailable(server: Candidate): boolean {
  return server.candidate && server.state !== 'down';
}

function only<T>(items: readonly T[]): T | undefined {
  return items.length === 1 ? items[0] : undefined;
}
