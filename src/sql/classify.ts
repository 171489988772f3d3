// Questions about a statement that the session asks, answered from its facts.

import type { StatementKind } from '../config/statement-kinds.js';
import { canonicalName, isImmovable } from '../dialect/session-variables.js';
import { type Effect, type Facts, type Statement, Trait } from './facts.js';
import { isSystemSchema } from './vocabulary.js';

const kinds = (...list: StatementKind[]): ReadonlySet<StatementKind> => new Set(list);

const TRANSACTION_CONTROL = kinds('begin', 'commit', 'rollback');
const ROW_CHANGES = kinds('insert', 'replace', 'update', 'delete', 'load');
const DEFINITIONS = kinds('create', 'alter', 'drop', 'rename', 'truncate', 'grant', 'revoke');
const PROGRAMS = kinds('call', 'compound', 'execute');
const LEAVES_TRANSACTION_EMPTY = kinds(
  'select',
  'set',
  'use',
  'do',
  'show',
  'diagnostics',
  'kill',
  ...TRANSACTION_CONTROL,
);
const WRITES_NOTHING = kinds(
  ...LEAVES_TRANSACTION_EMPTY,
  ...(['explain', 'savepoint', 'lock', 'unlock', 'handler', 'prepare', 'deallocate'] as const),
);
const LOOKS = kinds('select', 'show', 'explain');
const REPLAYED = kinds(...LOOKS, 'insert', 'replace', 'update', 'delete', 'savepoint', 'do', 'diagnostics');
const STARTS_UP = kinds('set', 'use', 'select', 'show', 'commit', 'rollback', 'diagnostics');
const SUITS_REPLICA = kinds('select', 'set', 'use', 'do', 'call', 'savepoint', 'commit', 'rollback', 'diagnostics');

const MAY_WRITE = Trait.ROUTINE | Trait.SEQUENCE | Trait.CHANGES_LOGINS | Trait.UNPARSED;
const MAY_LOCK_OR_WRITE =
  Trait.NAMED_LOCK | Trait.SEQUENCE | Trait.CHANGES_LOGINS | Trait.UNPARSED | Trait.LOCKING_READ;
const NEEDS_PRIMARY = MAY_LOCK_OR_WRITE | Trait.SYSTEM_SCHEMA;
const NEVER_AT_START_UP = MAY_LOCK_OR_WRITE | Trait.USER_VARIABLE | Trait.ROUTINE | Trait.INTO;
const NEVER_REPLAYED = MAY_WRITE | Trait.NAMED_LOCK | Trait.USER_VARIABLE | Trait.INTO;
const ASKS_ABOUT_SERVER = Trait.SYSTEM_VARIABLE | Trait.PRIMARY_FUNCTION | Trait.SESSION_VALUE;

export const controlsTransaction = ({ kind }: Statement): boolean => kind !== 'select' && TRANSACTION_CONTROL.has(kind);
export const changesRows = ({ kind }: Statement): boolean => ROW_CHANGES.has(kind);
export const isDefinition = ({ kind }: Statement): boolean => DEFINITIONS.has(kind);
/** Runs any number of statements, each of which may commit. */
export const isProgram = ({ kind }: Statement): boolean => PROGRAMS.has(kind);

/** It commits, and under autocommit = 0 begins the next transaction, so the status flags show no break. */
export function locksTables({ effects }: Statement): boolean {
  return effects.some((effect) => effect.type === 'lock' && effect.scope === 'tables');
}

export function mayWrite({ kind, traits }: Statement): boolean {
  return (traits & MAY_WRITE) !== 0 || (kind !== 'select' && !WRITES_NOTHING.has(kind));
}

/** Commits at most once, so that the GTID in its OK packet stands for all that it wrote. */
export function commitsOnce(statement: Statement): boolean {
  return changesRows(statement) || WRITES_NOTHING.has(statement.kind);
}

/** After it, the transaction can no longer be started again on another connection. */
export function bindsTransaction({ statements, traits }: Facts): boolean {
  const opens = Trait.USES_TABLES | Trait.ROUTINE | Trait.CONSISTENT_SNAPSHOT | Trait.UNPARSED;
  return (traits & opens) !== 0 || statements.length > 1 || !LEAVES_TRANSACTION_EMPTY.has(statements[0].kind);
}

/** What a replica's lag could make wrong. */
export function readsData({ traits }: Facts): boolean {
  return (traits & (Trait.USES_TABLES | Trait.ROUTINE | Trait.CONSISTENT_SNAPSHOT | Trait.SYSTEM_SCHEMA)) !== 0;
}

function tiesToPrimary(effect: Effect): boolean {
  if (effect.type === 'set_variable') return isImmovable(canonicalName(effect.name));
  return effect.type === 'set_global' || effect.type === 'set_role' || effect.type === 'set_thread';
}

const setsDefault = (effect: Effect): boolean => effect.type === 'set_variable' && effect.toDefault;

/** What drivers and operators send first. It keeps no connection, and any server can answer it. */
export function isStartUp({ statements, traits }: Facts): boolean {
  if (traits & NEVER_AT_START_UP) return false;
  return statements.every(({ kind, traits, effects }) => {
    if (!STARTS_UP.has(kind) || (kind !== 'show' && traits & Trait.USES_TABLES)) return false;
    if (kind === 'select' && !(traits & ASKS_ABOUT_SERVER)) return false;
    return !effects.some((effect) => tiesToPrimary(effect) || effect.type === 'set_transaction');
  });
}

/** Whether it belongs with a read-only transaction on a replica, though by itself it might go to the primary. */
export function staysWithSnapshot({ statements, traits }: Facts): boolean {
  if (traits & NEEDS_PRIMARY) return false;
  if (statements.length > 1) return statements.every(({ kind }) => kind === 'select');
  const [{ kind, effects }] = statements;
  const asksAboutServer = traits & (Trait.SYSTEM_VARIABLE | Trait.PRIMARY_FUNCTION) && !(traits & Trait.USES_TABLES);
  // A replica's defaults and global variables are its own.
  if (kind === 'set' && (traits & Trait.SYSTEM_VARIABLE || effects.some(setsDefault))) return false;
  return SUITS_REPLICA.has(kind) && !(kind === 'select' && asksAboutServer) && !effects.some(tiesToPrimary);
}

/** By its text, running it twice does what running it once does, if the first run's connection is gone. */
export function isRepeatable(facts: Facts): boolean {
  const [statement] = facts.statements;
  if (facts.statements.length > 1 || mayWrite(statement) || facts.traits & Trait.INTO) return false;
  return statement.kind === 'select' || statement.kind === 'begin' || statement.kind === 'show' || isStartUp(facts);
}

/** A view can call a function that writes. */
export function mayHideWrite({ kind, traits }: Statement): boolean {
  return (traits & Trait.USES_TABLES) !== 0 && (kind === 'select' || kind === 'set' || kind === 'do');
}

export function userVariablesIn({ statements }: Facts): string[] {
  return statements.flatMap(({ effects }) =>
    effects.flatMap((effect) => (effect.type === 'user_variable' ? effect.name : [])),
  );
}

/** It neither writes nor locks rows. Outside a SELECT, InnoDB locks the rows that a subquery reads. */
export function isPlain({ kind, traits }: Statement): boolean {
  if (traits & (MAY_WRITE | Trait.LOCKING_READ | Trait.CONSISTENT_SNAPSHOT | Trait.INTO_FILE)) return false;
  return (
    LOOKS.has(kind) || kind === 'savepoint' || (LEAVES_TRANSACTION_EMPTY.has(kind) && !(traits & Trait.USES_TABLES))
  );
}

/** Whether it may name a table outside the server's own schemas. */
export function namesUserTables({ traits, tables }: Facts): boolean {
  if (!(traits & Trait.USES_TABLES)) return false;
  return !tables || tables.some(({ schema }) => schema === undefined || !isSystemSchema(schema));
}

/** Whether it may read rows as its transaction's snapshot has them, and not as they are now. */
export function readsSnapshot(facts: Facts): boolean {
  return facts.statements.some(
    (each) =>
      isProgram(each) ||
      each.kind === 'handler' ||
      (each.kind === 'select' && !(each.traits & Trait.LOCKING_READ) && namesUserTables(facts)) ||
      (each.traits & Trait.ROUTINE && !changesRows(each) && !(each.traits & Trait.LOCKING_READ)),
  );
}

/** If it is valid, it ends the open transaction before it does anything else. */
export function endsTransaction(statement: Statement): boolean {
  if (statement.traits & Trait.UNPARSED) return false;
  const mayBeTemporary = statement.effects.some(({ type }) => type === 'create_temporary' || type === 'drop_table');
  return controlsTransaction(statement) || locksTables(statement) || (isDefinition(statement) && !mayBeTemporary);
}

/** It changes nothing but the session's settings. */
export function onlySets({ kind, traits }: Statement): boolean {
  return (kind === 'set' || kind === 'use') && !(traits & (Trait.USES_TABLES | NEVER_REPLAYED));
}

/** By its text, it does not commit, and a rollback undoes all that it does. */
export function isReplayable({ kind, traits }: Statement): boolean {
  return REPLAYED.has(kind) && !(traits & NEVER_REPLAYED);
}
