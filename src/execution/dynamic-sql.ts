// Holds dynamic SQL to the deny rules where its text is not in the command: the server computes it, or it was prepared
// before the rules were loaded.

import { LRUCache } from 'lru-cache';
import { bytesLiteral } from '../pool/literals.js';
import { COM_QUERY } from '../protocol/constants.js';
import { sluiceError } from '../protocol/errors.js';
import { commandMessage } from '../protocol/framing.js';
import type { Router } from '../routing/router.js';
import type { Session } from '../session/session.js';
import { analyze } from '../sql/analyze.js';
import type { Operand, Syntax } from '../sql/facts.js';
import { Lexer } from '../sql/lexer.js';
import type { Attempt } from './attempt.js';
import { applyRules, parseQuery, SQL_START } from './command.js';
import type { Pending } from './request.js';

/** A statement that was prepared with SQL. */
interface Named {
  /** A message. Undefined if the server computed the text while no deny rule asked for it. */
  readonly sql: Buffer | undefined;
  readonly syntax: Syntax;
  readonly schema: string | undefined;
  /** The rules that it has passed. */
  router: Router;
}

const MAX_REMEMBERED_BYTES = 4 * 1024 * 1024;
const ENTRY_BYTES = 256;

const remembered = new WeakMap<Session, LRUCache<string, Named>>();

export function checkDynamicSql(attempt: Attempt): Pending {
  const { request, session } = attempt;
  const { facts, syntax } = attempt.command;
  if (request.findings.dynamicSql) return undefined;
  for (const { effects } of facts.statements) {
    for (const effect of effects) {
      if (effect.type === 'execute') checkAgain(session, effect.name);
      if (effect.type !== 'prepare' && effect.type !== 'execute_immediate') continue;
      const { text } = effect;
      const name = effect.type === 'prepare' ? effect.name : undefined;
      if (text.type !== 'literal' && session.client.services.router.mayDeny(session.facts)) {
        return checkComputed(attempt, text, name);
      }
      if (name !== undefined) remember(session, name, text.type === 'literal' ? text.value : undefined, syntax);
    }
  }
  return undefined;
}

async function checkComputed(
  { request, session, connection, command }: Attempt,
  text: Operand,
  name?: string,
): Promise<void> {
  const { facts, task } = command;
  if (text.type !== 'expression' || facts.statements.length > 1 || task.type !== 'query') {
    throw sluiceError(
      'deny rules cannot check dynamic SQL in a batch or with parameters; send it as a query of its own',
    );
  }
  const expression = `(${command.sql.toString('latin1', text.start, text.end)}\n)`;
  if (!isPlainExpression(expression, command.syntax)) {
    throw sluiceError('deny rules cannot check dynamic SQL that has a subquery or unpaired parentheses');
  }
  const { rows } = await connection.query(`SELECT CAST(CONVERT(${expression} USING utf8mb4) AS BINARY) LIMIT 1`);
  const sql = rows[0]?.[0] ?? Buffer.from('NULL');
  const syntax = { ...command.syntax, charset: 'utf8mb4' };
  parseQuery(session, commandMessage(COM_QUERY, sql), syntax);
  if (name !== undefined) remember(session, name, sql, syntax);
  // MySQL takes only a variable here. MariaDB takes any expression, which might give other SQL when it is run again.
  const checked = connection.version.flavor === 'mysql' ? expression.slice(1, -2) : bytesLiteral(sql, 'utf8mb4');
  request.learn({ dynamicSql: { start: text.start, end: text.end, text: checked } });
}

/** No rule sees the SELECT that evaluates it, so it must not reach outside its parentheses or read a table. */
function isPlainExpression(parenthesized: string, syntax: Syntax): boolean {
  const lexer = new Lexer(Buffer.from(parenthesized, 'latin1'), 0, syntax);
  let depth = 0;
  do {
    const token = lexer.next();
    if (token === 'end' || token === 'SELECT' || token === 'TABLE') return false;
    if (token === '(') depth++;
    else if (token === ')') depth--;
  } while (depth > 0);
  return lexer.next() === 'end';
}

function remember(session: Session, name: string, text: Buffer | undefined, syntax: Syntax): void {
  const statements = remembered.get(session) ?? new LRUCache<string, Named>({ maxSize: MAX_REMEMBERED_BYTES });
  remembered.set(session, statements);
  const named = {
    sql: text && commandMessage(COM_QUERY, text),
    syntax,
    schema: session.facts.schema,
    router: session.client.services.router,
  };
  statements.set(name, named, { size: ENTRY_BYTES + name.length + (text?.length ?? 0) });
}

function checkAgain(session: Session, name: string): void {
  const { router } = session.client.services;
  const named = remembered.get(session)?.get(name);
  if (!named || named.router === router || !router.mayDeny(session.facts)) return;
  const { sql, syntax, schema } = named;
  if (!sql) throw sluiceError('deny rules cannot check a statement that was prepared before them; prepare it again');
  applyRules(session, sql, syntax, analyze(sql, SQL_START, syntax), { ...session.facts, schema });
  named.router = router;
}
