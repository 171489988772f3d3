// Statements that control transactions. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { Trait } from './facts.js';
import type { ParseState } from './parse-state.js';

const COMPLETION = /^(work )?(and (?<chain>(no )?chain) )?((?<release>(no )?release) )?$/;

export function readStart(state: ParseState): StatementKind {
  const { lexer } = state;
  if (!lexer.accept('TRANSACTION')) return 'other';
  if (lexer.atStatementEnd()) return 'begin';
  do state.traits |= readCharacteristic(state);
  while (lexer.accept(','));
  const both = Trait.READ_ONLY | Trait.READ_WRITE;
  if (!lexer.atStatementEnd() || (state.traits & both) === both) state.traits |= Trait.UNPARSED;
  return 'begin';
}

function readCharacteristic(state: ParseState): number {
  const { lexer } = state;
  if (lexer.accept('READ')) {
    if (lexer.accept('ONLY')) return Trait.READ_ONLY;
    if (lexer.accept('WRITE')) return Trait.READ_WRITE;
  } else if (lexer.accept('WITH') && lexer.accept('CONSISTENT') && state.lowerName() === 'snapshot') {
    return Trait.CONSISTENT_SNAPSHOT;
  }
  return Trait.UNPARSED;
}

export function readBegin(state: ParseState): StatementKind {
  state.lexer.accept('WORK');
  if (!state.lexer.atStatementEnd()) state.traits |= Trait.UNPARSED;
  return 'begin';
}

export function readRollback(state: ParseState): StatementKind {
  state.lexer.accept('WORK');
  if (state.lexer.accept('TO')) return readSavepoint(state, 'rollback');
  readCompletion(state);
  return 'rollback';
}

export function readSavepoint(state: ParseState, action: 'set' | 'rollback' | 'release'): StatementKind {
  const hasKeyword = action !== 'set' && state.lexer.accept('SAVEPOINT');
  // In `ROLLBACK TO savepoint`, the keyword is the name.
  state.add({
    type: 'savepoint',
    action,
    name: hasKeyword && state.lexer.atStatementEnd() ? 'savepoint' : state.lowerName(),
  });
  return 'savepoint';
}

/** What may follow COMMIT or ROLLBACK. */
export function readCompletion(state: ParseState): void {
  const words: string[] = [];
  const { lexer } = state;
  while (!lexer.atStatementEnd())
    words.push((lexer.is('string') || lexer.is('quoted_name') ? '?' : '') + state.lowerName());
  const completion = COMPLETION.exec(words.map((word) => `${word} `).join(''))?.groups;
  if (!completion || (completion.chain === 'chain' && completion.release === 'release')) state.traits |= Trait.UNPARSED;
  else if (completion.release) state.traits |= completion.release === 'release' ? Trait.RELEASE : Trait.NO_RELEASE;
}

export function readXa(state: ParseState): StatementKind {
  const { token } = state.lexer;
  if (token === 'START' || token === 'BEGIN') state.add({ type: 'xa_start' });
  if (token === 'COMMIT' || token === 'ROLLBACK') state.add({ type: 'xa_finish' });
  return 'xa';
}
