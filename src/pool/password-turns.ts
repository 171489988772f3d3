// Logins of an account that has several passwords listed, as during a rotation. A server may lock an account after a few
// failed logins, so these logins take turns, and each starts with the password that the last one found to work.

import { createHash } from 'node:crypto';
import { ER_ACCESS_DENIED_ERROR, SqlError } from '../protocol/errors.js';
import type { PoolKey } from './pool-key.js';

export interface Turn {
  /** Stands for the user with its list of passwords. */
  readonly account: string;
  readonly server: string;
}

/** With several workers, their supervisor gives out the turns. */
export interface LoginTurns {
  /** Resolves when no other login has the turn, with the index of the password to try first. */
  begin(turn: Turn): Promise<number>;
  end(turn: Turn, nextIndex: number | undefined): void;
}

export class PasswordTurns implements LoginTurns {
  /** By account and server, and by account alone for a server that has not been tried. */
  private readonly indexes = new Map<string, number>();
  /** A turn that is taken has an entry, with those who wait for it. */
  private readonly waiting = new Map<string, (() => void)[]>();

  async begin({ account, server }: Turn): Promise<number> {
    const queue = this.waiting.get(account + server);
    if (queue) await new Promise<void>((resolve) => queue.push(resolve));
    else this.waiting.set(account + server, []);
    return this.indexes.get(account + server) ?? this.indexes.get(account) ?? 0;
  }

  end({ account, server }: Turn, nextIndex: number | undefined): void {
    if (nextIndex !== undefined) this.indexes.set(account + server, nextIndex).set(account, nextIndex);
    const next = this.waiting.get(account + server)?.shift();
    if (next) next();
    else this.waiting.delete(account + server);
  }
}

/** Runs `logIn` with one password after another, at most `maxTries` times, until the server accepts one. */
export async function withPassword<T>(
  turns: LoginTurns,
  server: string,
  { user, passwords }: PoolKey,
  maxTries: number,
  logIn: (password: string) => Promise<T>,
): Promise<T> {
  if (passwords.length <= 1) return logIn(passwords[0] ?? '');
  const turn = {
    account: createHash('sha256')
      .update(JSON.stringify([user, passwords]))
      .digest('base64'),
    server,
  };
  let index = await turns.begin(turn);
  try {
    for (let tries = 1; ; tries++) {
      try {
        return await logIn(passwords[index] ?? '');
      } catch (error) {
        if (!(error instanceof SqlError && error.code === ER_ACCESS_DENIED_ERROR)) throw error;
        index = (index + 1) % passwords.length;
        if (tries >= maxTries) throw error;
      }
    }
  } finally {
    turns.end(turn, index);
  }
}
