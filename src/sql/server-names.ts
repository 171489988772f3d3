// Finds the variables that name a server, such as `@@server_id`. Any server answers for them, each with its own.

import type { Span, Syntax } from './facts.js';
import { Lexer } from './lexer.js';
import { ParseState } from './parse-state.js';
import { readVariableName, SERVER_NAMES } from './variables.js';

export function serverNamesIn(sql: Buffer, start: number, syntax: Syntax): Span[] {
  const lexer = new Lexer(sql, start, syntax);
  const state = new ParseState(lexer, undefined);
  const spans: Span[] = [];
  for (lexer.next(); !lexer.is('end'); ) {
    const { start } = lexer;
    if (!lexer.accept('@@')) lexer.next();
    else if (SERVER_NAMES.has(readVariableName(state).name)) spans.push({ start, end: lexer.previousEnd });
  }
  return spans;
}
