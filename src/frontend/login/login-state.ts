// What logins share: the throttle, the lists of networks, the RSA key, and the passwords that a primary has vouched for.

import { generateKeyPair, type KeyPairKeyObjectResult } from 'node:crypto';
import { promisify } from 'node:util';
import { LRUCache } from 'lru-cache';
import { Networks } from '../../config/networks.js';
import { LoginThrottle } from './throttle.js';

const MAX_VOUCHED = 10_000;

export class LoginState {
  readonly throttle = new LoginThrottle();
  private readonly vouched = new LRUCache<string, string>({ max: MAX_VOUCHED });
  private readonly networks = new WeakMap<readonly string[], Networks>();
  private keys: Promise<KeyPairKeyObjectResult> | undefined;

  isIn(cidrs: readonly string[], address: string | undefined): boolean {
    if (cidrs.length === 0) return false;
    const networks = this.networks.get(cidrs) ?? new Networks(cidrs);
    this.networks.set(cidrs, networks);
    return networks.has(address);
  }

  /** For clients that send a password without TLS. */
  rsaKeys(): Promise<KeyPairKeyObjectResult> {
    this.keys ??= promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
    return this.keys;
  }

  vouchedPassword(source: string, user: string): string | undefined {
    return this.vouched.get(`${source}\0${user}`);
  }

  vouch(source: string, user: string, password: string, ttl: number): void {
    if (ttl > 0) this.vouched.set(`${source}\0${user}`, password, { ttl });
  }

  forgetVouched(): void {
    this.vouched.clear();
  }
}
