// Finds the server settings in which a replica differs from its primary, and says what each costs.

import { zoneOffsetsSql } from '../../dialect/server-variables.js';
import type { Link } from '../../topology/connect.js';
import { type Difference, describeDifference, differences } from '../../topology/globals.js';
import type { Sample } from '../../topology/observation.js';
import { type Finding, ok, warning } from './finding.js';

interface Seen {
  readonly namedZones: string;
  readonly last: Sample;
}

/** Any account can try a zone, while reading the tables takes a grant. */
const WELL_KNOWN_ZONES = ['UTC', 'Europe/Berlin', 'America/New_York', 'Asia/Shanghai'];

export async function readNamedZones(link: Link): Promise<string> {
  const [row] = await link.query(`SELECT CONCAT_WS(';', ${WELL_KNOWN_ZONES.map(zoneOffsetsSql)}) AS offsets LIMIT 1`);
  return row?.offsets ?? '';
}

export function compareSettings(replica: Seen | undefined, primary: Seen | undefined): Finding[] {
  if (!replica || !primary) return [];
  const found = differences(replica.last.globals, primary.last.globals);
  const findings = [
    ...found.filter(({ isCarried }) => isCarried).map(explainDifference),
    ...found.filter(({ isCarried }) => !isCarried).map(explainDifference),
    ...compareZones(replica, primary),
  ];
  return findings.length > 0 ? findings : [ok('settings', "its settings that shape results are the primary's")];
}

function explainDifference(difference: Difference): Finding {
  const name = difference.name.replace(/^tx_/, 'transaction_');
  const effect = difference.isCarried
    ? "so Sluice sets the primary's value in each session"
    : 'and a session cannot change it, so this replica serves no reads';
  const message = `${describeDifference({ ...difference, name })}, ${effect}`;
  return warning('settings', message, `give ${name} the same value on both, in my.cnf too`);
}

function compareZones(replica: Seen, primary: Seen): Finding[] {
  const findings: Finding[] = [];
  if (replica.last.globals.systemZone !== primary.last.globals.systemZone) {
    const message =
      "its host is in another time zone than the primary's, so it serves no client with time_zone = SYSTEM";
    findings.push(warning('settings', message, 'put both hosts in one zone, or set default_time_zone on the primary'));
  }
  if (replica.namedZones !== primary.namedZones) {
    const message = "its time zone tables are not the primary's, so a view that converts to a named zone may give NULL";
    findings.push(warning('settings', message, 'load the same tables on both, with mysql_tzinfo_to_sql'));
  }
  return findings;
}
