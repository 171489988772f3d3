// Makes sources of data sources: a replica joins the primary that has its schema, and any other stands alone.

import { groupBy } from '../../config/group-by.js';
import { isPrimaryName, isReplicaName, PRIMARY_WORD, PrimaryNames } from './affinity.js';
import type { DataSource } from './data-source.js';
import { serverOf } from './jdbc-url.js';
import { withDefaults } from './placeholders.js';
import type { Properties } from './properties.js';
import { UniqueNames } from './unique-names.js';

export interface Group {
  readonly name: string;
  /** The one that takes writes comes first. */
  readonly members: [DataSource, ...DataSource[]];
}

function isReplica({ entry }: DataSource): boolean {
  return isReplicaName(entry.name);
}

export function schemaOf({ schema }: DataSource): string | undefined {
  return schema && withDefaults(schema);
}

export function groupSources(sources: readonly DataSource[], notes: string[]): Group[] {
  const groups: Group[] = [];
  const names = new UniqueNames();
  const found = (source: DataSource): void => {
    groups.push({ name: names.take(source.entry.name), members: [source] });
  };
  sources.filter((source) => !isReplica(source)).forEach(found);
  const primaries = groupBy(groups, ({ members: [primary] }) => schemaOf(primary));
  const indexes = new Map<string | undefined, PrimaryNames>();

  for (const replica of sources.filter(isReplica)) {
    const { key, name } = replica.entry;
    const schema = schemaOf(replica);
    const candidates = primaries.get(schema);
    if (!candidates) {
      found(replica);
      notes.push(`${key} is named like a replica, but no primary has its schema; it is a source of its own`);
      continue;
    }
    const index = indexes.get(schema) ?? new PrimaryNames(candidates.map(({ members }) => members[0].entry.name));
    indexes.set(schema, index);
    const { position, isTied } = index.closestTo(name);
    const best = candidates[position] as Group;
    best.members.push(replica);
    if (isTied) notes.push(`${key} could follow several primaries; it is put with ${best.name}`);
  }
  return groups;
}

/** The primary's address, and then each other one once. */
export function addressesOf({ members }: Group, notes: string[]): string[] {
  const addresses = new Map<string, string>();
  for (const { entry, addresses: own } of members) {
    for (const address of own) {
      const server = serverOf(address);
      if (!addresses.has(server)) addresses.set(server, address);
      else notes.push(`${entry.key} names ${address}, which its source already has; it is listed once`);
    }
  }
  return [...addresses.values()];
}

export const DYNAMIC = ['spring', 'datasource', 'dynamic'];

/** dynamic-datasource's `primary` names a data source, or a group of them such as `slave` for `slave_1`. */
export function defaultGroup(groups: readonly Group[], properties: Properties, notes: string[]): Group | undefined {
  const having = (test: (source: DataSource) => boolean) => groups.find(({ members }) => members.some(test));
  const setting = properties.at([...DYNAMIC, 'primary']);
  const wanted = setting && groups[0]?.members[0].entry.plain(setting);
  const named =
    having(({ entry }) => entry.name === wanted) ?? having(({ entry }) => entry.name.split('_')[0] === wanted);
  const chosen =
    named ??
    having(({ entry }) => PRIMARY_WORD.test(entry.name.toLowerCase())) ??
    having((source) => !isReplica(source) && isPrimaryName(source.entry.name)) ??
    groups[0];
  if (wanted && !named) {
    notes.push(
      `spring.datasource.dynamic.primary names no data source that is carried over; the default is ${chosen?.name}`,
    );
  }
  return chosen;
}
