// Who a client is, and the account with which Sluice logs in to a source for it.

import type { SourceConfig, UserConfig } from '../config/config.js';
import { type PoolKey, poolKeyOf } from '../pool/pool-key.js';
import { ER_ACCESS_DENIED_ERROR, sluiceError } from '../protocol/errors.js';
import type { Capabilities } from '../protocol/handshake.js';

export interface Identity {
  readonly name: string;
  /** Undefined for a passthrough user, whose password the primary has checked. */
  readonly user: UserConfig | undefined;
  /** The one that the client logged in with. */
  readonly password: string;
  readonly collation: number;
}

export function poolKeyFor(identity: Identity, { flags, extendedFlags }: Capabilities, source: SourceConfig): PoolKey {
  const { name, user, password, collation } = identity;
  if (!user && !source.passthrough) {
    const message = `user '${name}' is not in proxy.toml, and the source "${source.name}" has no passthrough`;
    throw sluiceError(message, ER_ACCESS_DENIED_ERROR);
  }
  const header = { flags, extendedFlags, collation };
  const account = user?.backend.get(source.name);
  if (account) return poolKeyOf(account.user, [account.password], header);
  return poolKeyOf(name, user?.passwords ?? [password], header);
}
