// The part of a session that belongs to one source. Each source has its own defaults, under the client's changes.

import type { Footprint } from '../consistency/footprint.js';
import { parseVersion, type ServerVersion } from '../dialect/version.js';
import type { PoolKey } from '../pool/pool-key.js';
import type { Settings } from '../pool/settings.js';
import type { Source } from '../source/source.js';
import type { Syntax } from '../sql/facts.js';

export class SourceSession {
  /** Unknown until the client's first connection to the source. */
  settings: Settings | undefined;
  syntax: Syntax;
  /** The write number of this client's last write. */
  written = 0;
  /** That of its settings. Unlike them, it outlasts a reset. */
  role: string | undefined;

  constructor(
    readonly source: Source,
    public poolKey: PoolKey,
  ) {
    const server = parseVersion(source.greeting?.version ?? '');
    this.syntax = { server, ansiQuotes: false, noBackslashEscapes: false, charset: 'utf8mb4' };
  }

  adopt(settings: Settings, server: ServerVersion = this.syntax.server): Settings {
    const { ansiQuotes, noBackslashEscapes, charset } = settings;
    const syntax = { server, ansiQuotes, noBackslashEscapes, charset };
    if (!isSameSyntax(syntax, this.syntax)) this.syntax = syntax;
    this.settings = settings;
    this.role = settings.role;
    return settings;
  }

  forgetSettings(): void {
    this.settings = undefined;
  }

  usePoolKey(poolKey: PoolKey): void {
    this.poolKey = poolKey;
  }

  recordWrite(gtid: string | undefined, footprint: Footprint): void {
    this.written = this.source.recordWrite(gtid, footprint, this.poolKey);
  }
}

export function isSameSyntax(a: Syntax, b: Syntax): boolean {
  const sameServer = a.server.flavor === b.server.flavor && a.server.number === b.server.number;
  const sameQuoting = a.ansiQuotes === b.ansiQuotes && a.noBackslashEscapes === b.noBackslashEscapes;
  return sameServer && sameQuoting && a.charset === b.charset;
}
