// The tables, schemas and risks of each statement in a text: what rules and the choice of a source go by.

import type { ServerVersion } from '../dialect/version.js';
import { readFacts } from './analyze.js';
import type { Syntax } from './facts.js';
import { Lexer } from './lexer.js';
import { otherServers } from './other-servers.js';
import { type Outline, ParseState } from './parse-state.js';

export interface Outlines {
  /** In the order of the text; those inside a compound statement follow it. */
  readonly statements: readonly Outline[];
  readonly stacked: boolean;
  /** The text may hold statements that are not listed. */
  readonly opaque: boolean;
  /** Servers that would run other executable comments; undefined if there are too many to list. */
  readonly otherServers: readonly ServerVersion[] | undefined;
}

const NO_SERVERS: readonly ServerVersion[] = [];

export function outline(sql: Buffer, start: number, syntax: Syntax): Outlines {
  const statements: Outline[] = [];
  const lexer = new Lexer(sql, start, syntax);
  const state = new ParseState(lexer, statements);
  const stacked = readFacts(state).statements.length > 1;
  const others = lexer.gates ? otherServers(syntax.server, lexer.gates) : NO_SERVERS;
  return { statements, stacked, opaque: state.opaque, otherServers: others };
}
