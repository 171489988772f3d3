// The ends of a transaction that has lost its connection, other than by being run again.

import type { Session } from '../session/session.js';
import { Trait } from '../sql/facts.js';
import type { Command } from './command.js';
import type { Request } from './request.js';

/** A transaction that is about to be rolled back need not be run again, nor one that only read and is being committed. */
export function dropRerun(session: Session, { facts, executes }: Command): void {
  const { history } = session;
  const [{ kind, traits }] = facts.statements;
  const isUnneeded = kind === 'rollback' || (kind === 'commit' && history?.owedRerun?.type === 'move');
  if (executes && isUnneeded && !(traits & Trait.UNPARSED) && facts.statements.length === 1) session.endHistory();
}

/** For a request that fails. Its client then gets the error that it would have had without a replay. */
export function failRerun({ session, interruption }: Request, isSent: boolean): void {
  const { history } = session;
  if (isSent) history?.log.forbidReplay();
  if (history?.owedRerun?.type !== 'replay' || (interruption && !isSent)) return;
  history.sourceSession.source.transactions.replays.add('failure');
  session.client.failNextCommand(history.owedRerun.error);
  session.advance({ type: 'ended' });
}
