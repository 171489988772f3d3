// Checks one source: each server as the monitor sees it, then each user's account on them.

import type { Config, SourceConfig } from '../config/config.js';
import { seatsOf } from '../topology/candidacy.js';
import { elect, NO_ELECTION } from '../topology/election.js';
import { checkConnection } from './check-connection.js';
import type { Finding } from './check-finding.js';
import { checkGrants, checkPrimary, checkReplica } from './check-replication.js';
import { compareSettings } from './check-settings.js';
import { survey } from './check-survey.js';
import { checkUser } from './check-users.js';

export async function checkSource(source: SourceConfig, config: Config): Promise<Finding[]> {
  const visits = await survey(source);
  const election = elect(NO_ELECTION, seatsOf(visits, NO_ELECTION.primary));
  const primary = visits.find(({ name }) => name === election.primary) ?? visits[0];
  const replicas = visits.filter((visit) => visit !== primary);

  const findings = [primary, ...replicas].flatMap((visit) =>
    [
      ...checkConnection(visit, source),
      ...checkGrants(visit, source),
      ...(visit === primary
        ? checkPrimary(primary, election, source)
        : [...checkReplica(visit, primary, visits, source), ...compareSettings(visit.details, primary.details)]),
    ].map((finding): Finding => ({ server: visit.name, ...finding })),
  );
  // One user at a time, so that a long list does not use up the servers' connections.
  for (const user of config.users) {
    const expected = (user.source ?? config.proxy.defaultSource) === source.name || user.backend.has(source.name);
    findings.push(...(await checkUser({ user, source, expected }, primary, replicas)));
  }
  return findings.map((finding) => ({ source: source.name, ...finding }));
}
