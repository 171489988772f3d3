// Puts a client's own values into its SQL where the server has none, or another's: CONNECTION_ID() always, and row
// counts and warnings when the connection that had them has since done other work.

import type { ServerConnection } from '../../backend/connection.js';
import { stringLiteral } from '../../backend/literals.js';
import { everyStatementClearsWarnings } from '../../dialect/session-variables.js';
import { sluiceError } from '../../protocol/errors.js';
import { type Effect, type SessionValue, type Span, type Statement, Trait } from '../../sql/facts.js';
import type { Hold } from '../state/hold.js';
import { type Condition, type Diagnostics, type Leftover, NO_DIAGNOSTICS } from '../state/leftovers.js';
import { identityReplacements, learnIdentities, seesClientId } from './identity.js';
import { SQL_START } from './reading.js';
import type { Pending, Request } from './request.js';

/** The text's characters are its bytes. */
export interface Replacement extends Span {
  readonly text: string;
}

export class Rewrite {
  readonly sql: Buffer;
  private readonly originals: (readonly [string, string])[];

  constructor(message: Buffer, replacements: readonly Replacement[]) {
    const parts: Buffer[] = [];
    let from = SQL_START;
    for (const { start, end, text } of replacements.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
      if (start < from) continue;
      parts.push(message.subarray(from, start), Buffer.from(text, 'latin1'));
      from = end;
    }
    this.sql = Buffer.concat([...parts, message.subarray(from)]);
    this.originals = replacements.map(({ start, end, text }) => [text, message.toString('latin1', start, end)]);
  }

  /** A column without an alias is named by its SQL, and should be named by the client's. */
  readonly originalName = (name: string): string =>
    this.originals.reduce((result, [text, original]) => result.replaceAll(text, () => original), name);
}

/** Thrown while planning when a value has to be fetched first. */
class NotYet {
  constructor(readonly pending: Promise<unknown>) {}
}

const unsigned = (value: number): string => `CAST(${value} AS UNSIGNED)`;

export function planRewrite(request: Request, hold: Hold): Pending {
  const { facts, client, dynamicSql } = request;
  const [first] = facts.statements;
  if (facts.traits & Trait.SEQUENCE && client.sequenceValuesLost) {
    if (first.effects.find(({ type }) => type === 'last_value' || type === 'next_value')?.type === 'last_value') {
      throw sluiceError("the sequence's last value was lost when its connection went to another client");
    }
  }
  const isAboutIdentity = facts.traits & (Trait.NAMED_LOCK | Trait.SYSTEM_SCHEMA) || request.steering.inSystemSchema;
  if (!(facts.traits & Trait.SESSION_VALUE || isAboutIdentity || first.kind === 'diagnostics' || dynamicSql))
    return undefined;
  const learning = learnIdentities(request, hold);
  if (learning) return learning;
  try {
    const planner = new Planner(request, hold);
    const replacements = [
      ...(dynamicSql ? [dynamicSql] : []),
      ...planner.values(),
      ...planner.diagnostics(),
      ...identityReplacements(request, hold),
    ];
    request.rewrite = replacements.length > 0 ? new Rewrite(request.sql, replacements) : undefined;
    return undefined;
  } catch (error) {
    if (error instanceof NotYet) return error.pending;
    throw error;
  }
}

class Planner {
  private readonly connection: ServerConnection;

  constructor(
    private readonly request: Request,
    private readonly hold: Hold,
  ) {
    this.connection = hold.connection;
  }

  values(): Replacement[] {
    const { sql, facts } = this.request;
    // Later statements of a batch read what earlier ones left.
    const lastBeforeSelect = facts.statements.findIndex(({ traits }) => traits & (Trait.HAS_SELECT | Trait.ROUTINE));
    return facts.statements.flatMap((statement, index) =>
      statement.effects.flatMap((effect) => {
        if (effect.type !== 'session_value') return [];
        const reachesBack =
          index === 0 || (effect.value === 'found_rows' && (lastBeforeSelect < 0 || index <= lastBeforeSelect));
        const value =
          effect.value === 'connection_id' || reachesBack ? this.literal(effect.value, statement) : undefined;
        // The original stays in a branch that is never taken, where it gives the result its type.
        const text = `IF(TRUE,${value},${sql.toString('latin1', effect.start, effect.end)})`;
        return value === undefined ? [] : { start: effect.start, end: effect.end, text };
      }),
    );
  }

  diagnostics(): Replacement[] {
    const { sql, facts } = this.request;
    const effect = facts.statements[0].effects.find(
      ({ type }) => type === 'show_diagnostics' || type === 'get_diagnostics',
    );
    if (!effect || facts.statements.length > 1) return [];
    const text =
      effect.type === 'show_diagnostics' ? this.show(effect) : effect.type === 'get_diagnostics' && this.get(effect);
    if (!text) return [];
    // What runs in its place is a SELECT or a SET, which would overwrite the client's other values.
    const saving = this.connection.vacate();
    if (saving) throw new NotYet(saving);
    this.connection.isBlank = false;
    return [{ start: SQL_START, end: sql.length, text }];
  }

  private literal(value: SessionValue, statement: Statement): string | undefined {
    const { traits } = statement;
    const { session, client } = this.request;
    const { rowCount, foundRows, diagnostics } = client.leftovers;
    switch (value) {
      case 'connection_id':
        return seesClientId(statement, this.request, this.hold) ? unsigned(session.id) : undefined;
      case 'insert_id':
        return undefined;
      case 'row_count':
        return this.isHere(rowCount) ? undefined : String(rowCount.value);
      case 'found_rows':
        return this.isHere(foundRows) ? undefined : String(this.known(foundRows, 'FOUND_ROWS()'));
      default: {
        const isCleared = traits & Trait.USES_TABLES && !everyStatementClearsWarnings(this.connection.version);
        if (isCleared || this.isHere(diagnostics)) return undefined;
        const { warningCount, errorCount } = this.known(diagnostics, 'the count of warnings');
        return unsigned(value === 'warning_count' ? warningCount : errorCount);
      }
    }
  }

  private show({ of, count, offset, limit }: Effect & { type: 'show_diagnostics' }): string | undefined {
    const { diagnostics } = this.request.client.leftovers;
    if (this.isHere(diagnostics)) return undefined;
    const { conditions, warningCount, errorCount } = this.known(diagnostics, 'the list of warnings');
    const [counted, name] = of === 'warnings' ? [warningCount, 'warning_count'] : [errorCount, 'error_count'];
    if (count) return `SELECT IF(TRUE,${unsigned(counted)},@@${name}) AS \`@@session.${name}\``;
    const shown = conditions
      .filter(({ level }) => of === 'warnings' || level === 'Error')
      .slice(offset, offset + limit);
    // The connection has no warnings, so the statement itself gives the empty list.
    return shown.length === 0 ? undefined : shown.map(conditionRow).join(' UNION ALL ');
  }

  private get({ condition, items }: Effect & { type: 'get_diagnostics' }): string | undefined {
    const { sql, client } = this.request;
    const { diagnostics, rowCount } = client.leftovers;
    const hasRowCount = this.isHere(rowCount) || !items.some(({ item }) => item === 'row_count');
    if (hasRowCount && (this.isHere(diagnostics) || diagnostics.value === NO_DIAGNOSTICS)) return undefined;
    const saved = this.known(diagnostics, 'the list of warnings');
    const text = ({ start, end }: Span): string => sql.toString('latin1', start, end);
    if (condition?.type === 'expression' && this.request.conditionNumber === undefined) {
      const asking = this.connection.query(`SELECT ${text(condition)} LIMIT 1`).then((reply) => {
        this.request.conditionNumber = Number(reply.text());
      });
      throw new NotYet(asking);
    }
    const number = this.request.conditionNumber ?? Number(condition && this.request.valueOf(condition)?.toString());
    const chosen = saved.conditions[number - 1];
    if (condition && !chosen) return undefined;
    const assignments = items.map(
      ({ target, item }) => `${text(target)} = ${itemOf(item, saved, chosen, rowCount.value)}`,
    );
    return `SET ${assignments.join(', ')}`;
  }

  /** A prepared statement may have to be prepared here first, which would disturb the value. */
  private isHere(leftover: Leftover<unknown>): boolean {
    return leftover.at === this.connection && this.request.task.type === 'query';
  }

  private known<T>(leftover: Leftover<T>, what: string): T {
    if (leftover.value !== undefined) return leftover.value;
    const saving = leftover.at?.vacate();
    if (saving) throw new NotYet(saving);
    throw sluiceError(`${what} was lost with the server connection that ran the last statement`);
  }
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
