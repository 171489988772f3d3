// Checks one source: each server as the monitor sees it, then each user's account on them.

import type { Config, SourceConfig } from '../../config/config.js';
import { candidatesOf } from '../../topology/replication/candidates.js';
import { detectPrimary } from '../../topology/replication/detect-primary.js';
import { NO_ROLES } from '../../topology/roles.js';
import { checkConnection } from './connection.js';
import type { Finding } from './finding.js';
import { checkQueryCache } from './query-cache.js';
import { checkGrants, checkPrimary, checkReplica } from './replication.js';
import { compareSettings } from './settings.js';
import { survey } from './survey.js';
import { checkUser } from './users.js';

export async function checkSource(source: SourceConfig, config: Config): Promise<Finding[]> {
  const visits = await survey(source);
  const roles = detectPrimary(NO_ROLES, candidatesOf(visits, NO_ROLES.primary));
  const primary = visits.find(({ name }) => name === roles.primary) ?? visits[0];
  const replicas = visits.filter((visit) => visit !== primary);

  const findings = [primary, ...replicas].flatMap((visit) =>
    [
      ...checkConnection(visit, source),
      ...checkGrants(visit, source),
      ...(visit === primary
        ? checkPrimary(primary, roles, source)
        : [...checkReplica(visit, primary, visits, source), ...compareSettings(visit.details, primary.details)]),
      ...checkQueryCache(visit.details),
    ].map((finding): Finding => ({ server: visit.name, ...finding })),
  );
  // One user at a time, so that a long list does not use up the servers' connections.
  for (const user of config.users) {
    const expected = (user.source ?? config.proxy.defaultSource) === source.name || user.backend.has(source.name);
    findings.push(...(await checkUser({ user, source, expected }, primary, replicas)));
  }
  return findings.map((finding) => ({ source: source.name, ...finding }));
}
