// Runs a link's queries one after another, and tells a server that is slow to answer one from a server that is dead.

import { Timeout, within } from './deadline.js';

/** The server is alive, and the query waits for something there. */
export class Blocked extends Error {
  constructor(milliseconds: number) {
    super(`it answers logins, but a query of the monitor has been blocked for over ${milliseconds} ms`);
  }
}

export interface TurnOptions {
  readonly timeout: number;
  /** Whether the server is still running the query. Rejects if it is dead. Without this, a late query ends the link. */
  readonly isAtWork: (() => Promise<boolean>) | undefined;
  /** Whether an error is the server's own answer, after which the link is as good as before. */
  isAnswer(error: unknown): boolean;
  destroy(): void;
}

/** The part of the timeout after which the server is asked, so that a dead one is found little later than without. */
const INQUIRE_AFTER = 0.25;

/** A query's time starts when it is sent, not while it waits behind another. */
export function inTurns<Rows>(
  send: (sql: string) => Promise<Rows>,
  options: TurnOptions,
): (sql: string) => Promise<Rows> {
  let turn: Promise<unknown> = Promise.resolve();
  /** The last query, which may have been given up on. No other is sent before it has ended. */
  let last: Promise<unknown> | undefined;
  const run = async (sql: string): Promise<Rows> => {
    if (last) await patiently(last, options);
    const rows = send(sql);
    const forget = (): void => {
      last = undefined;
    };
    last = rows.then(forget, forget);
    return patiently(rows, options);
  };
  return (sql) => {
    const rows = turn.then(() => run(sql));
    turn = rows.catch((error) => {
      if (error instanceof Blocked || options.isAnswer(error)) return;
      options.destroy();
      throw error;
    });
    turn.catch(() => {});
    return rows;
  };
}

async function patiently<T>(work: Promise<T>, { timeout, isAtWork }: TurnOptions): Promise<T> {
  if (!isAtWork) return within(timeout, work);
  const isLate = (milliseconds: number): Promise<boolean> =>
    within(milliseconds, work).then(
      () => false,
      (error) => error instanceof Timeout,
    );
  if (!(await isLate(timeout * INQUIRE_AFTER))) return work;
  const verdict = isAtWork();
  verdict.catch(() => {});
  if (!(await isLate(timeout * (1 - INQUIRE_AFTER)))) return work;
  const giveUp = async (): Promise<never> => {
    throw (await verdict) ? new Blocked(timeout) : new Error('its answer was lost on the way');
  };
  return Promise.race([work, giveUp()]);
}
