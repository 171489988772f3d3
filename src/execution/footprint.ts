// Adds what a command has named on the primary to the footprint of its transaction.

import type { Footprint, Scope } from '../consistency/footprint.js';
import { PRIMARY } from '../routing/decide.js';
import { changesRows, isDefinition, isProgram, mayWrite } from '../sql/classify.js';
import { type Statement, Trait } from '../sql/facts.js';
import type { Attempt } from './attempt.js';

export function extendFootprint({ request, lease, command, decision }: Attempt): Footprint {
  const { footprint } = lease;
  const { source } = lease.sourceSession;
  const { statements, tables } = command.facts;
  const { schema } = request;
  for (const statement of statements) footprint.widenTo(scopeOf(statement, statements.length));
  // A temporary table may hide another of its name. From MySQL 9.7, a cascade can fire the child's triggers.
  const isUnclear =
    decision === PRIMARY.hidden_write ||
    lease.has('temporary_table') ||
    lease.has('unknown_state') ||
    request.settings?.cascadesFireTriggers;
  if (!tables || isUnclear || !source.followsTables) footprint.widenTo('all');
  if (!tables || footprint.scope !== 'named') return footprint;
  const access = statements.some(changesRows) ? 'writes' : 'reads';
  for (const table of tables) {
    const home = table.schema ?? schema;
    if (home === undefined) footprint.widenTo('all');
    else footprint.add(source.tables.catalog.table(home, table.name), access);
  }
  return footprint;
}

function scopeOf(statement: Statement, statementsInBatch: number): Scope {
  const { kind, traits, effects } = statement;
  if (isDefinition(statement)) {
    const keepsDefinitions =
      kind === 'truncate' || traits & Trait.CHANGES_LOGINS || effects.some(({ type }) => type === 'create_temporary');
    return keepsDefinitions ? 'all' : 'ddl';
  }
  if (isProgram(statement) || kind === 'other' || traits & Trait.UNPARSED) return 'program';
  if (traits & (Trait.ROUTINE | Trait.CHANGES_LOGINS) || (kind === 'use' && statementsInBatch > 1)) return 'all';
  // A read of a sequence always needs all tables.
  return changesRows(statement) || kind === 'select' || !mayWrite(statement) ? 'named' : 'all';
}
