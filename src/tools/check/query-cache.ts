// Finds a query cache that is on. A server neither fills nor reads it for a connection that tracks its transactions.

import type { Link } from '../../topology/connect.js';
import { type Finding, warning } from './finding.js';

/** MySQL 8 has no query cache, and neither variable. */
export async function readQueryCache(link: Link): Promise<boolean> {
  const rows = await link.query(
    "SHOW GLOBAL VARIABLES WHERE Variable_name IN ('query_cache_type', 'query_cache_size')",
  );
  const values = new Map(rows.map((row) => [row.Variable_name, row.Value]));
  return (values.get('query_cache_type') ?? 'OFF') !== 'OFF' && Number(values.get('query_cache_size')) > 0;
}

export function checkQueryCache(seen: { readonly hasQueryCache: boolean } | undefined): Finding[] {
  if (!seen?.hasQueryCache) return [];
  const message =
    'its query cache is on, but reads through Sluice get no hits from it, since Sluice needs session_track_transaction_info';
  const fix =
    'make sure that the servers can carry the reads without it; unless direct clients need it, run SET GLOBAL query_cache_type = OFF there, and put that into its my.cnf';
  return [warning('settings', message, fix)];
}
