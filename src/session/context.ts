// What a session needs from outside: its client's connection, and what all clients share.

import type { Config } from '../config/config.js';
import type { SqlError } from '../protocol/errors.js';
import type { Capabilities } from '../protocol/handshake.js';
import type { Router } from '../routing/router.js';
import type { Peers } from '../source/peers.js';
import type { Source } from '../source/source.js';
import type { Logger } from '../telemetry/log.js';
import type { ProxyTraffic } from '../telemetry/traffic.js';

/** A reload replaces `config` and `router`, and changes `sources`. */
export interface ProxyContext {
  config: Config;
  router: Router;
  readonly sources: Map<string, Source>;
  readonly traffic: ProxyTraffic;
  readonly peers: Peers | undefined;
  readonly log: Logger;
}

export interface SessionClient extends Capabilities {
  /** The connection id in its greeting. */
  readonly id: number;
  /** An IP address; undefined on a Unix socket. */
  readonly address: string | undefined;
  readonly services: ProxyContext;
  /** Something that the client relies on is gone. This error is its next answer, and its last. */
  failNextCommand(error: SqlError): void;
}
