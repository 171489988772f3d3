// Why a statement stays on the primary, in an operator's words.

const MEANINGS: Readonly<Record<string, string>> = {
  write: 'It changes data',
  locking_read: 'A read that takes locks',
  transaction: 'Part of a transaction that is not read-only',
  pinned: 'The client has state on its primary connection',
  batch: 'Several statements in one command',
  routine: 'It calls a procedure or a stored function',
  function: 'It calls a function whose answer belongs to the primary',
  user_variable: 'It uses a user variable',
  system_variable: 'It reads a system variable',
  system_schema: 'It reads a system schema',
  metadata: 'SHOW or EXPLAIN',
  session: 'SET, USE or the like',
  diagnostics: 'It asks about an earlier statement',
  unrecognized: 'It could not be proven a read',
  hint: 'A comment asked for the primary',
  setting: 'The connection set sluice_route',
  rule: 'A rule asked for the primary',
  no_replica: 'No replica was in rotation',
  stale_replica: 'No replica had the latest write in time',
  table_lock: 'A client held a write lock on a table',
  hidden_write: 'A replica found it to be a write',
};

export function meaningOf(reason: string): string {
  return MEANINGS[reason] ?? '';
}
