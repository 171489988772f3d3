// Tells the statements whose outcome follows from a session's settings alone: SET of constants, USE, a SELECT of
// variables, and the start and end of a transaction.

import type { StatementKind } from '../config/statement-kinds.js';
import { analyze } from './analyze.js';
import { type Effect, type Syntax, Trait } from './facts.js';
import { Lexer } from './lexer.js';
import { ParseState } from './parse-state.js';
import { lowerNameOf } from './values.js';
import { readVariableName } from './variables.js';

const KINDS: readonly StatementKind[] = ['set', 'use', 'select', 'begin', 'commit', 'rollback'];
const EFFECTS: readonly Effect['type'][] = ['set_variable', 'read_variable', 'use', 'set_transaction'];
const TRAITS = Trait.SYSTEM_VARIABLE | Trait.PRIMARY_FUNCTION | Trait.HAS_SELECT | Trait.READ_WRITE | Trait.NO_RELEASE;
/** Those that drivers use to build a value from another. */
const PURE_FUNCTIONS = /^(concat|concat_ws|replace|if|ifnull|nullif|coalesce|version|select)$/;
/** These need no parentheses. DEFAULT stands for a global value. */
const IMPURE_WORDS = /^(default|current_\w+|utc_\w+|localtime\w*|sysdate|rownum)$/;

/** The system variables that such a statement sets or reads. Undefined for any other statement. */
export function variablesOfConstant(sql: Buffer, start: number, syntax: Syntax): string[] | undefined {
  const { statements, traits } = analyze(sql, start, syntax);
  const [{ kind, effects }] = statements;
  if (statements.length > 1 || !KINDS.includes(kind) || traits & ~TRAITS) return undefined;
  if (!effects.every(({ type }) => EFFECTS.includes(type))) return undefined;
  const variables = effects.flatMap((effect) => (effect.type === 'set_variable' ? effect.name : []));
  const lexer = new Lexer(sql, start, syntax);
  const state = new ParseState(lexer, undefined);
  for (lexer.next(); !lexer.is('end'); ) {
    if (lexer.accept('@@')) {
      const { scope, name } = readVariableName(state);
      // Whoever selects a global value wants it as it is now.
      if (scope === 'global' && kind === 'select') return undefined;
      variables.push(name);
      continue;
    }
    if (lexer.is('parameter')) return undefined;
    const word = lexer.is('string') ? '' : lowerNameOf(lexer);
    const isCalled = lexer.next() === '(' && /^\w/.test(word);
    if (IMPURE_WORDS.test(word) || (isCalled && !PURE_FUNCTIONS.test(word))) return undefined;
  }
  return variables;
}
