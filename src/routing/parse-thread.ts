// What a parsing thread runs: the lexer and the router, on one large statement at a time.

import { serialize } from 'node:v8';
import { Tinypool } from 'tinypool';
import { analyze } from '../sql/analyze.js';
import { digest } from '../sql/digest.js';
import type { Facts, Statement, Syntax } from '../sql/facts.js';
import type { ClientFacts } from './route-hints.js';
import { Router, type RoutingConfig } from './router.js';

export interface ParseTask {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly syntax: Syntax;
  readonly client: ClientFacts;
  readonly digestTokens: number;
  /** The same id stands for the same configuration. */
  readonly routing: { readonly id: number; readonly config: RoutingConfig };
}

export interface ParseResult {
  readonly bytes: Uint8Array;
  /** The facts, hints and digest, in V8's format, which unlike a message keeps a Buffer a Buffer. */
  readonly findings: Uint8Array;
}

let last: { readonly id: number; readonly router: Router } | undefined;

export default function parse({ bytes, start, syntax, client, digestTokens, routing }: ParseTask): unknown {
  if (last?.id !== routing.id) last = { id: routing.id, router: new Router(routing.config) };
  const sql = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const facts = analyze(sql, start, syntax);
  const hints = last.router.steer(sql, start, syntax, facts, client);
  const findings = serialize({ facts: compact(facts), hints, digest: digest(sql, start, syntax, digestTokens) });
  const result: ParseResult = { bytes, findings };
  return Tinypool.move({ [Tinypool.transferableSymbol]: [bytes.buffer], [Tinypool.valueSymbol]: result } as never);
}

/** The serving thread has to build every object again, so it is spared those that are repeats. */
function compact(facts: Facts): Facts {
  const known = new Map<string, Statement>();
  const statements = facts.statements.map((statement) => {
    const effects = [
      ...new Map(statement.effects.map((each, i) => [each.type === 'user_variable' ? each.name : i, each])).values(),
    ];
    const key = JSON.stringify([statement.kind, statement.traits, effects]);
    const same = known.get(key) ?? { ...statement, effects };
    known.set(key, same);
    return same;
  });
  return { ...facts, statements: statements as [Statement, ...Statement[]], hints: [...new Set(facts.hints)] };
}
