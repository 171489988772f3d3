// What a parsing thread runs: the lexer and the router, on one large statement at a time.

import { serialize } from 'node:v8';
import { Tinypool } from 'tinypool';
import { analyze } from '../sql/analyze.js';
import { digest } from '../sql/digest.js';
import type { Syntax } from '../sql/facts.js';
import { pack } from '../sql/packed-facts.js';
import type { ClientFacts, Refusal } from './route-hints.js';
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

/** The serving thread does some work for each, in one turn. */
const MAX_EFFECTS = 100_000;
const TOO_MANY: Refusal = {
  type: 'invalid',
  message: `this SQL has over ${MAX_EFFECTS} different variables, hints, locks and calls such as CONNECTION_ID(); send it in parts`,
};

let last: { readonly id: number; readonly router: Router } | undefined;

export default function parse({ bytes, start, syntax, client, digestTokens, routing }: ParseTask): unknown {
  if (last?.id !== routing.id) last = { id: routing.id, router: new Router(routing.config) };
  const sql = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const facts = analyze(sql, start, syntax);
  const packed = pack(facts);
  const findings = serialize(
    packed.distinct.reduce((sum, { effects }) => sum + effects.length, packed.hints.length) > MAX_EFFECTS
      ? { hints: TOO_MANY }
      : {
          facts: packed,
          hints: last.router.steer(sql, start, syntax, facts, client),
          digest: digest(sql, start, syntax, digestTokens),
        },
  );
  const result: ParseResult = { bytes, findings };
  return Tinypool.move({ [Tinypool.transferableSymbol]: [bytes.buffer], [Tinypool.valueSymbol]: result } as never);
}
