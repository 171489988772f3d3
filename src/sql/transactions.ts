// Statements that control transactions. Each reader starts past the first word.

import type { StatementKind } from '../config/statement-kinds.js';
import { Trait } from './facts.js';
import type { Reading } from './reading.js';

export function readStart(reading: Reading): StatementKind {
  const { lexer } = reading;
  if (!lexer.accept('TRANSACTION')) return 'other';
  if (lexer.atStatementEnd()) return 'begin';
  do reading.traits |= readCharacteristic(reading);
  while (lexer.accept(','));
  const both = Trait.READ_ONLY | Trait.READ_WRITE;
  if (!lexer.atStatementEnd() || (reading.traits & both) === both) reading.traits |= Trait.UNPARSED;
  return 'begin';
}

function readCharacteristic(reading: Reading): number {
  const { lexer } = reading;
  if (lexer.accept('READ')) {
    if (lexer.accept('ONLY')) return Trait.READ_ONLY;
    if (lexer.accept('WRITE')) return Trait.READ_WRITE;
  } else if (lexer.accept('WITH') && lexer.accept('CONSISTENT') && reading.lowerName() === 'snapshot') {
    return Trait.CONSISTENT_SNAPSHOT;
  }
  return Trait.UNPARSED;
}

export function readBegin(reading: Reading): StatementKind {
  reading.lexer.accept('WORK');
  if (!reading.lexer.atStatementEnd()) reading.traits |= Trait.UNPARSED;
  return 'begin';
}

export function readRollback(reading: Reading): StatementKind {
  reading.lexer.accept('WORK');
  if (reading.lexer.is('TO')) return 'savepoint';
  readCompletion(reading);
  return 'rollback';
}

/** What may follow COMMIT or ROLLBACK. */
export function readCompletion(reading: Reading): void {
  if (reading.skipTo('RELEASE')) reading.traits |= reading.lexer.previous === 'NO' ? Trait.NO_RELEASE : Trait.RELEASE;
}

export function readXa(reading: Reading): StatementKind {
  const { token } = reading.lexer;
  if (token === 'START' || token === 'BEGIN') reading.add({ type: 'xa_start' });
  if (token === 'COMMIT' || token === 'ROLLBACK') reading.add({ type: 'xa_finish' });
  return 'xa';
}
