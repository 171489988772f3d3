// Counts a statement whose response has ended, and logs it if it was slow or all are logged.

import { performance } from 'node:perf_hooks';
import { decodeName } from '../../sql/charsets.js';
import { type Digest, digest } from '../../sql/digest.js';
import type { DigestEntry } from '../../telemetry/digests.js';
import { logsDebug } from '../../telemetry/log.js';
import type { Hold } from '../state/hold.js';
import { mayWrite } from './nature.js';
import { SQL_START } from './reading.js';
import type { Request } from './request.js';

/** Bounds the work for a statement whose shape is new, as that of a bulk insert often is. */
const DIGEST_TOKENS = 2000;
const LOGGED_BYTES = 4096;

export function recordStatement(request: Request, hold: Hold): void {
  const { decision, facts, rows, error } = request;
  const { config, log } = request.session.services;
  const { traffic } = hold.backend;
  const now = performance.now();
  const milliseconds = now - request.startedAt;
  traffic.statements.add(decision);
  traffic.duration.observe(milliseconds / 1000);
  if (decision.route === 'primary' && facts.statements.some(mayWrite)) traffic.writes++;
  else if (facts.statements[0].kind === 'select') traffic.reads++;
  const entry = entryFor(request);
  entry.record(decision, milliseconds, rows, error !== undefined, now);

  const { slowStatement } = config.log;
  if (slowStatement > 0 && milliseconds >= slowStatement) {
    log.warn(describe(request, hold, entry, milliseconds), 'slow statement');
  } else if (logsDebug(config)) {
    log.debug(describe(request, hold, entry, milliseconds), 'statement');
  }
}

export function digestOf({ sql, syntax }: Request): Digest {
  return digest(sql, SQL_START, syntax, DIGEST_TOKENS);
}

/** The shape comes from the lexer's one pass, which for a prepared statement was at its prepare. */
function entryFor(request: Request): DigestEntry {
  const { traffic, config } = request.session.services;
  const { shape = 0 } = request.facts;
  return traffic.digests.find(shape) ?? traffic.digests.add(shape, digestOf(request), config.admin.maxDigests);
}

/** A server's error message is left out, since it may quote a value. */
function describe(request: Request, { backend }: Hold, { id, text }: Digest, milliseconds: number): object {
  const { session, client, binding, decision, steering, rows, error } = request;
  return {
    client: session.id,
    user: client.identity.name,
    schema: client.facts.schema,
    source: binding.source.name,
    server: backend.server.name,
    route: decision.route,
    reason: decision.reason,
    rule: steering.rule,
    ms: Math.round(milliseconds * 1000) / 1000,
    rows,
    error: error?.code,
    digest: id,
    sql: session.services.config.log.literals ? textOf(request) : text,
  };
}

function textOf({ sql, syntax }: Request): string {
  const end = SQL_START + LOGGED_BYTES;
  return decodeName(sql.toString('latin1', SQL_START, end), syntax.charset) + (sql.length > end ? '…' : '');
}
