// Slows down the guessing of passwords with a delay that grows after failed logins.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';

const FREE_FAILURES = 3;
const FREE_NAMES = 20;
const FIRST_DELAY = 250;
const MAX_DELAY = 4000;
const FORGET_AFTER = 10 * 60_000;
const REMEMBERED = 10_000;

/**
 * Failures count for a user at an address, so that nobody can slow a user down from elsewhere, and one application with
 * a stale password does not slow its neighbours. An address as a whole is slowed only once it has tried many names.
 */
export class LoginThrottle {
  private readonly failuresByLogin: LRUCache<string, number>;
  private readonly namesByAddress: LRUCache<string, number>;

  constructor(clock: { now(): number } = performance) {
    const options = { max: REMEMBERED, ttl: FORGET_AFTER, ttlResolution: 0, perf: clock };
    this.failuresByLogin = new LRUCache(options);
    this.namesByAddress = new LRUCache(options);
  }

  /** In milliseconds. The address is undefined on a Unix socket. */
  delayFor(address: string | undefined, user: string): number {
    const failures = this.failuresByLogin.get(loginKey(address, user)) ?? 0;
    const names = this.namesByAddress.get(address ?? '') ?? 0;
    const excess = Math.max(failures - FREE_FAILURES, names - FREE_NAMES);
    return excess < 0 ? 0 : Math.min(FIRST_DELAY * 2 ** excess, MAX_DELAY);
  }

  failed(address: string | undefined, user: string): void {
    const failures = increment(this.failuresByLogin, loginKey(address, user));
    if (failures === 1) increment(this.namesByAddress, address ?? '');
  }

  /** Forgives this user only: one good account must not buy more guesses at the others. */
  succeeded(address: string | undefined, user: string): void {
    if (!this.failuresByLogin.delete(loginKey(address, user))) return;
    const names = this.namesByAddress.get(address ?? '') ?? 0;
    this.namesByAddress.set(address ?? '', Math.max(names - 1, 0), { noUpdateTTL: true });
  }
}

/** A hash, because the client chooses how long the name is. */
function loginKey(address: string | undefined, user: string): string {
  return createHash('sha256')
    .update(`${address ?? ''} ${user}`)
    .digest('base64');
}

function increment(counts: LRUCache<string, number>, key: string): number {
  const count = (counts.get(key) ?? 0) + 1;
  counts.set(key, count);
  return count;
}
