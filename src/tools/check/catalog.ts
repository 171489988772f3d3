// Finds the grants that would let Sluice see what a write changes, so that more reads could leave the primary.

import type { SourceConfig } from '../../config/config.js';
import { Grants } from '../../dialect/grants.js';
import { connect, type Link } from '../../topology/connect.js';
import { type Finding, ok } from './finding.js';
import { identifier, literal } from './privileges.js';
import type { Visit } from './survey.js';

export interface SchemaUse {
  readonly schema: string;
  readonly isWritten: boolean;
}

/** `link` is the user's, to the primary. A narrow account is no fault, so the advice is no warning. */
export async function checkCatalog(
  link: Link,
  account: string,
  uses: readonly SchemaUse[],
  source: SourceConfig,
  primary: Visit,
): Promise<Finding[]> {
  if (source.freshness !== 'table' || source.replicas.length === 0) return [];
  const own = await readGrants(link);
  let monitors: Promise<Grants | undefined> | undefined;
  const findings: Finding[] = [];
  for (const { schema, isWritten } of uses) {
    const lacks = async (...privileges: string[]): Promise<boolean> => {
      if (own.holds(privileges[0] as string, schema)) return false;
      monitors ??= readMonitorsGrants(source, primary);
      const grants = await monitors;
      return !privileges.every((privilege) => grants?.holds(privilege, schema));
    };
    const lacking = [
      ...(isWritten && (await lacks('TRIGGER')) ? ['TRIGGER'] : []),
      ...((await lacks('SHOW VIEW', 'SELECT')) && (await hasViews(link, schema)) ? ['SHOW VIEW'] : []),
    ];
    if (lacking.length === 0) continue;
    const hidden = lacking.map((privilege) => (privilege === 'TRIGGER' ? 'triggers' : 'views')).join(' and ');
    const grant = `GRANT ${lacking.join(', ')} ON ${identifier(schema)}.* TO ${account}`;
    findings.push(
      ok('grants', `more reads could leave the primary if the ${hidden} of ${schema} could be seen: ${grant}`),
    );
  }
  return findings;
}

async function hasViews(link: Link, schema: string): Promise<boolean> {
  return (
    (await link.query(`SELECT 1 FROM information_schema.views WHERE table_schema = ${literal(schema)} LIMIT 1`))
      .length > 0
  );
}

async function readGrants(link: Link): Promise<Grants> {
  await link.query("SET sql_mode = 'NO_ENGINE_SUBSTITUTION', sql_quote_show_create = 1");
  const rows = await link.query("SHOW VARIABLES WHERE Variable_name IN ('partial_revokes', 'lower_case_table_names')");
  const values = new Map(rows.map((row) => [row.Variable_name, row.Value ?? '']));
  const lines = (await link.query('SHOW GRANTS')).map((row) => Object.values(row)[0] ?? '');
  return new Grants(lines, (name) => values.get(name));
}

async function readMonitorsGrants({ monitor, tls }: SourceConfig, { address }: Visit): Promise<Grants | undefined> {
  const link = await connect({ address, tls, ...monitor }).catch(() => undefined);
  return link && readGrants(link).finally(link.close);
}
