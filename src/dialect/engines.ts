// Where the storage engines keep a table's rows. Of an engine that is not listed, nothing is assumed.

/** In the table itself, or for MERGE in the tables that it names, and replication keeps them the same. */
const REPLICATED = new Set(['innodb', 'myisam', 'aria', 'mrg_myisam', 'archive', 'csv', 'rocksdb', 'tokudb']);
/** A restart empties a MEMORY table. The others have no rows of their own, and a replica's table may differ from the primary's. */
const UNREPLICATED = new Set(['memory', 'heap', 'federated', 'blackhole']);

const TRANSACTIONAL = new Set(['innodb', 'rocksdb', 'tokudb']);

export function isTransactional(engine: string): boolean {
  return TRANSACTIONAL.has(engine);
}

export function isReplicated(engine: string): boolean {
  return REPLICATED.has(engine);
}

export function needsPrimary(engine: string): boolean {
  return UNREPLICATED.has(engine);
}

/** Whether a write changes no table but this one, its parts, and those that its triggers and foreign keys reach. */
export function writesLocally(engine: string): boolean {
  return isReplicated(engine) || (needsPrimary(engine) && engine !== 'federated') || engine === 'sequence';
}
