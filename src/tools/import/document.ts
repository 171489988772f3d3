// Puts the sources together as the tables of a proxy.toml, and proves that they are valid.

import { Faults } from '../../config/faults.js';
import { groupBy } from '../../config/group-by.js';
import { checkRelations } from '../../config/relations.js';
import { checkShape } from '../../config/shape.js';
import { expandVariables } from '../../config/variables.js';
import type { Accounts, Login } from './accounts.js';
import { addressesOf, DYNAMIC, type Group, schemaOf } from './grouping.js';
import type { Pool } from './pool-settings.js';
import { isTrue, type Properties } from './properties.js';

export interface SourceTable {
  readonly primary: string | undefined;
  readonly replicas?: readonly string[];
  readonly schemas?: readonly string[];
  readonly tls?: { readonly mode: string };
  readonly pool?: Pool;
}

export interface ProxyDocument {
  readonly proxy: { readonly default_source: string; readonly strict?: boolean };
  readonly users: readonly { name: string; password: string; backend?: Record<string, Login> }[];
  readonly sources: Record<string, SourceTable>;
}

/** The first group is the default. */
export function documentOf(
  groups: readonly [Group, ...Group[]],
  accounts: Accounts,
  properties: Properties,
  notes: string[],
): ProxyDocument {
  const [main] = groups;
  const login = accounts.loginOf(main);
  const others = groups
    .map((group) => [group.name, accounts.loginOf(group)] as const)
    .filter(([, own]) => own !== login);
  // dynamic-datasource is lax unless told otherwise, and Sluice is strict.
  const strict = properties.at([...DYNAMIC, 'strict']);
  const dynamic = properties.under(DYNAMIC).length > 0;
  const bySchema = groupBy(groups, ({ members: [lead] }) => schemaOf(lead)?.toLowerCase());
  return {
    proxy: {
      default_source: main.name,
      strict: dynamic ? isTrue(strict && main.members[0].entry.plain(strict)) : undefined,
    },
    users: [{ name: login.user, password: login.password, backend: unlessEmpty(Object.fromEntries(others)) }],
    sources: Object.fromEntries(groups.map((group) => [group.name, sourceOf(group, main, bySchema, notes)])),
  };
}

function sourceOf(
  group: Group,
  main: Group,
  bySchema: ReadonlyMap<string | undefined, readonly Group[]>,
  notes: string[],
): SourceTable {
  const [lead, ...followers] = group.members;
  const [primary, ...replicas] = addressesOf(group, notes);
  const schema = schemaOf(lead);
  const owner = bySchema.get(schema?.toLowerCase())?.[0];
  if (!schema && group !== main) {
    notes.push(`${lead.entry.key} names no schema; reach it with /* sluice: source=${group.name} */`);
  } else if (schema && owner !== group) {
    notes.push(`${group.name} has the same schema as ${owner?.name}; reach it with /* sluice: source=${group.name} */`);
  }
  const pool = Object.fromEntries(group.members.toReversed().flatMap((member) => Object.entries(member.pool)));
  for (const { entry, pool: own, tls } of followers) {
    const differing = Object.keys(own)
      .filter((key) => own[key] !== pool[key])
      .map((key) => `pool.${key}`);
    if (tls !== lead.tls) differing.push('tls.mode');
    if (differing.length > 0)
      notes.push(`${entry.key} differs in ${differing.join(', ')}; a source has one for all servers`);
  }
  return {
    primary,
    replicas: unlessEmpty(replicas),
    schemas: lead.schema && schema && owner === group ? [lead.schema] : undefined,
    tls: lead.tls && { mode: lead.tls },
    pool: unlessEmpty(pool),
  };
}

function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.keys(value).length > 0 ? value : undefined;
}

const SAMPLE_PORTS = 65_536 - 3307;

/** The variables that have no default, each with a value that would fit its place. */
export function neededVariables(document: ProxyDocument): Map<string, string> {
  const references = [...JSON.stringify(document).matchAll(/(:?)\$\{(\w+)\}/g)];
  return new Map(
    references.map(([, colon, name = ''], index) => [
      name,
      colon ? String(3307 + (index % SAMPLE_PORTS)) : `value-${index}`,
    ]),
  );
}

/** What `sluice check --offline` would object to, once the variables are set. */
export function faultsOf(document: ProxyDocument): string[] {
  const faults = new Faults();
  const env = Object.fromEntries(neededVariables(document));
  checkRelations(checkShape(expandVariables(JSON.parse(JSON.stringify(document)), env, faults), faults), '.', faults);
  return faults.all.map(({ message }) => message);
}
