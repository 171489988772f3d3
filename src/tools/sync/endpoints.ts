// Finds the two ends of a sync: the schemas, the accounts, and the server that is each source's primary right now.

import { accountsOn } from '../../config/build.js';
import type { Config, SourceConfig, UserConfig } from '../../config/config.js';
import { quote } from '../../config/faults.js';
import { suggest } from '../../config/suggestions.js';
import { candidatesOf } from '../../topology/replication/candidates.js';
import { detectPrimary } from '../../topology/replication/detect-primary.js';
import { isSameServer, pathTo } from '../../topology/replication/lineage.js';
import { NO_ROLES } from '../../topology/roles.js';
import { writeProblem } from '../../topology/topology-log.js';
import { survey, type Visit } from '../check/survey.js';
import type { Destination } from './channel.js';
import type { SyncRequest } from './request.js';

export interface Endpoint extends Destination {
  /** The primary. */
  readonly server: Visit;
  readonly schema: string;
  readonly visits: readonly Visit[];
}

interface Place {
  readonly source: SourceConfig;
  readonly schema: string;
}

const SYSTEM_SCHEMAS = /^(information_schema|mysql|performance_schema|sys)$/i;

export async function findEndpoints(config: Config, request: SyncRequest): Promise<{ from: Endpoint; to: Endpoint }> {
  const user = config.users.find(({ name }) => name === request.user);
  if (!user) {
    const names = config.users.map(({ name }) => name);
    throw new Error(`--user names ${quote(request.user)}, who is not in [[users]]; ${suggest(request.user, names)}`);
  }
  const [origin, target] = [placeOf('--from', request.from, config), placeOf('--to', request.to, config)];
  if (SYSTEM_SCHEMAS.test(target.schema))
    throw new Error(`--to names ${target.schema}, which is the server's own schema`);
  const [from, to] = await Promise.all([locate(origin, user, 'read'), locate(target, user, 'write')]);
  return { from, to };
}

function placeOf(option: string, text: string, { sources }: Config): Place {
  const [, name, schema] = /^([^/]+)\/(.+)$/s.exec(text) ?? [];
  if (!name || !schema) throw new Error(`${option} must be SOURCE/SCHEMA, as in ${[...sources.keys()][0]}/shop`);
  const source = sources.get(name);
  if (source) return { source, schema };
  throw new Error(`${option} names the unknown source ${quote(name)}; ${suggest(name, [...sources.keys()])}`);
}

async function locate({ source, schema }: Place, user: UserConfig, purpose: 'read' | 'write'): Promise<Endpoint> {
  const visits = await survey(source);
  const roles = detectPrimary(NO_ROLES, candidatesOf(visits, NO_ROLES.primary));
  const server = visits.find(({ name }) => name === roles.primary);
  // Without the primary, nothing shows how old a replica's data is.
  if (!server?.sample || (purpose === 'write' && !roles.writable)) {
    const problem = writeProblem({ ...roles, writable: false }, server);
    throw new Error(`cannot ${purpose} ${source.name}/${schema}: ${problem}; see "sluice check"`);
  }
  return { source, schema, server, visits, accounts: accountsOn(source.name, user) };
}

/** Two sources may name one server, or a server and its replica. Writing to one would then destroy the original. */
export function refuseCopyOntoItself(from: Endpoint, to: Endpoint, foldsCase: boolean): void {
  if (foldsCase ? from.schema.toLowerCase() !== to.schema.toLowerCase() : from.schema !== to.schema) return;
  const follows = (a: Endpoint, b: Endpoint): boolean =>
    pathTo(b.server, a.server, [a.server, ...b.visits]) !== undefined;
  const listed = (a: Endpoint, b: Endpoint): boolean => b.visits.some((visit) => isSameServer(visit, a.server));
  if (!listed(from, to) && !listed(to, from) && !follows(from, to) && !follows(to, from)) return;
  const why = isSameServer(from.server, to.server)
    ? `both are on the server ${to.server.name}`
    : `${from.server.name} and ${to.server.name} are a primary and its replica`;
  throw new Error(`this would copy ${from.schema} onto itself: ${why}; name another schema or source in --to`);
}
