// Puts a client's own values into its SQL where the server has none, or another's: CONNECTION_ID() always, and row
// counts and warnings when the connection that had them has since done other work.

import { everyStatementClearsWarnings, GTID_TRACKER } from '../dialect/session-variables.js';
import { stringLiteral } from '../pool/literals.js';
import { sluiceError } from '../protocol/errors.js';
import {
  type Condition,
  type Diagnostics,
  NO_DIAGNOSTICS,
  type StatementValue,
} from '../session/last-statement-state.js';
import { type Effect, type SessionValue, type Span, type Statement, Trait } from '../sql/facts.js';
import type { Attempt } from './attempt.js';
import { SQL_START } from './command.js';
import { identityReplacements, seesClientId } from './identity.js';
import type { Pending } from './request.js';
import { type Replacement, RewrittenSql } from './rewritten-sql.js';

const unsigned = (value: number): string => `CAST(${value} AS UNSIGNED)`;

export function rewriteSql(attempt: Attempt): Pending {
  const { facts, hints } = attempt.command;
  const [first] = facts.statements;
  if (facts.traits & Trait.SEQUENCE && attempt.session.sequenceValuesLost) {
    if (first.effects.find(({ type }) => type === 'last_value' || type === 'next_value')?.type === 'last_value') {
      throw sluiceError("the sequence's last value was lost when its connection went to another client");
    }
  }
  const isAboutSession =
    facts.traits & (Trait.SESSION_VALUE | Trait.NAMED_LOCK | Trait.SYSTEM_SCHEMA) || hints.inSystemSchema;
  return isAboutSession || first.kind === 'diagnostics' || attempt.request.findings.dynamicSql
    ? rewrite(attempt)
    : undefined;
}

/** The first two may run SQL on the connection, and so decide which of the last statement's values are still there. */
async function rewrite(attempt: Attempt): Promise<void> {
  const { dynamicSql } = attempt.request.findings;
  const identities = await identityReplacements(attempt);
  const diagnostics = await diagnosticsReplacements(attempt);
  const replacements = [
    ...(dynamicSql ? [dynamicSql] : []),
    ...(await valueReplacements(attempt)),
    ...diagnostics,
    ...identities,
  ];
  if (replacements.length > 0) attempt.useRewritten(new RewrittenSql(attempt.command.sql, replacements));
}

async function valueReplacements(attempt: Attempt): Promise<Replacement[]> {
  const { sql, facts } = attempt.command;
  const replacements: Replacement[] = [];
  // Later statements of a batch read what earlier ones left.
  const firstSelect = facts.statements.findIndex(({ traits }) => traits & (Trait.HAS_SELECT | Trait.ROUTINE));
  for (const [index, statement] of facts.statements.entries()) {
    const literals = new Map<SessionValue, string | undefined>();
    for (const effect of statement.effects) {
      if (effect.type !== 'session_value') continue;
      const { value, start, end } = effect;
      const reachesBack = index === 0 || (value === 'found_rows' && (firstSelect < 0 || index <= firstSelect));
      if ((value === 'connection_id' || reachesBack) && !literals.has(value))
        literals.set(value, await literalOf(attempt, value, statement));
      const literal = literals.get(value);
      // The original stays in a branch that is never taken, where it gives the result its type.
      if (literal !== undefined)
        replacements.push({ start, end, text: `IF(TRUE,${literal},${sql.toString('latin1', start, end)})` });
    }
  }
  return replacements;
}

/** Undefined if the server's own value is right. */
async function literalOf(attempt: Attempt, value: SessionValue, statement: Statement): Promise<string | undefined> {
  const { client, lastStatement } = attempt.session;
  const { rowCount, foundRows, diagnostics } = lastStatement;
  switch (value) {
    case 'connection_id':
      return seesClientId(statement, attempt) ? unsigned(client.id) : undefined;
    case 'insert_id':
      return undefined;
    case 'gtid_tracker':
      // Outside a transaction, the connection has been given the client's value.
      return attempt.connection.session.inTransaction && attempt.connection.session.own.has(GTID_TRACKER)
        ? stringLiteral(attempt.session.settings.text(GTID_TRACKER))
        : undefined;
    case 'row_count':
      return isHere(attempt, rowCount) ? undefined : String(rowCount.value);
    case 'found_rows':
      return isHere(attempt, foundRows) ? undefined : String(await known(foundRows, 'FOUND_ROWS()'));
    default: {
      const isCleared =
        statement.traits & Trait.USES_TABLES && !everyStatementClearsWarnings(attempt.connection.version);
      if (isCleared || isHere(attempt, diagnostics)) return undefined;
      const { warningCount, errorCount } = await known(diagnostics, 'the count of warnings');
      return unsigned(value === 'warning_count' ? warningCount : errorCount);
    }
  }
}

async function diagnosticsReplacements(attempt: Attempt): Promise<Replacement[]> {
  const { connection } = attempt;
  const { sql, facts } = attempt.command;
  const effect = facts.statements[0].effects.find(
    ({ type }) => type === 'show_diagnostics' || type === 'get_diagnostics',
  );
  if (!effect || facts.statements.length > 1) return [];
  const text = await (effect.type === 'show_diagnostics'
    ? showSql(attempt, effect)
    : effect.type === 'get_diagnostics' && getSql(attempt, effect));
  if (!text) return [];
  // What runs in its place is a SELECT or a SET, which would overwrite the client's other values.
  await connection.vacate();
  connection.session.noteBlank(false);
  return [{ start: SQL_START, end: sql.length, text }];
}

async function showSql(
  attempt: Attempt,
  { of, count, offset, limit }: Effect & { type: 'show_diagnostics' },
): Promise<string | undefined> {
  const { diagnostics } = attempt.session.lastStatement;
  if (isHere(attempt, diagnostics)) return undefined;
  const { conditions, warningCount, errorCount } = await known(diagnostics, 'the list of warnings');
  const [counted, name] = of === 'warnings' ? [warningCount, 'warning_count'] : [errorCount, 'error_count'];
  if (count) return `SELECT IF(TRUE,${unsigned(counted)},@@${name}) AS \`@@session.${name}\``;
  const shown = conditions.filter(({ level }) => of === 'warnings' || level === 'Error').slice(offset, offset + limit);
  // The connection has no warnings, so the statement itself gives the empty list.
  return shown.length === 0 ? undefined : shown.map(conditionRow).join(' UNION ALL ');
}

async function getSql(
  attempt: Attempt,
  { condition, items }: Effect & { type: 'get_diagnostics' },
): Promise<string | undefined> {
  const { command, connection } = attempt;
  const { diagnostics, rowCount } = attempt.session.lastStatement;
  const hasRowCount = isHere(attempt, rowCount) || !items.some(({ item }) => item === 'row_count');
  if (hasRowCount && (isHere(attempt, diagnostics) || diagnostics.value === NO_DIAGNOSTICS)) return undefined;
  const saved = await known(diagnostics, 'the list of warnings');
  const text = ({ start, end }: Span): string => command.sql.toString('latin1', start, end);
  const number =
    condition?.type === 'expression'
      ? (await connection.query(`SELECT ${text(condition)} LIMIT 1`)).text()
      : condition && command.valueFor(condition)?.toString();
  const chosen = saved.conditions[Number(number) - 1];
  if (condition && !chosen) return undefined;
  return `SET ${items.map(({ target, item }) => `${text(target)} = ${itemOf(item, saved, chosen, rowCount.value)}`).join(', ')}`;
}

/** A prepared statement may have to be prepared here first, which would disturb the value. */
function isHere({ connection, command }: Attempt, value: StatementValue<unknown>): boolean {
  return value.at === connection && command.task.type === 'query';
}

async function known<T>(kept: StatementValue<T>, what: string): Promise<T> {
  if (kept.value === undefined) await kept.at?.vacate();
  if (kept.value !== undefined) return kept.value;
  throw sluiceError(`${what} was lost with the server connection that ran the last statement`);
}

const inUtf8 = (literal: string): string => `CONVERT(${literal} USING utf8mb4)`;

function conditionRow({ level, code, message }: Condition): string {
  return `SELECT ${stringLiteral(level)} AS Level, ${unsigned(code)} AS Code, ${inUtf8(message)} AS Message`;
}

function itemOf(
  item: string,
  saved: Diagnostics,
  condition: Condition | undefined,
  rowCount: number | undefined,
): string {
  const values: Record<string, string | number | undefined> = {
    number: saved.conditions.length,
    row_count: rowCount,
    mysql_errno: condition && unsigned(condition.code),
    message_text: condition && inUtf8(condition.message),
    returned_sqlstate: condition?.sqlState && stringLiteral(condition.sqlState),
  };
  const value = values[item];
  if (value === undefined) throw sluiceError(`${item.toUpperCase()} was not kept; ask for it inside a transaction`);
  return String(value);
}
