// Expressions that stand outside a query, as in SET, DO, KILL and PREPARE.

import type { Operand } from './facts.js';
import type { ParseState } from './parse-state.js';
import { type Stop, Walk } from './query.js';
import { operandOf } from './values.js';

export function readExpression(state: ParseState, stop?: Stop): void {
  new Walk(state, 'expression').run(stop);
}

export function readOperand(state: ParseState, stop?: Stop): Operand {
  const { lexer } = state;
  const { start, end } = lexer;
  const single = operandOf(lexer);
  readExpression(state, stop);
  return lexer.previousEnd === end ? single : { type: 'expression', start, end: Math.max(start, lexer.previousEnd) };
}
