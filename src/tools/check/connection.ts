// Says whether a server could be reached and how safely, and what to do about a failed connection.

import type { SourceConfig } from '../../config/config.js';
import { LOOPBACK_NETWORKS } from '../../config/networks.js';
import { errorCode, isServerError } from '../../topology/connect.js';
import { Timeout } from '../../topology/deadline.js';
import { error, type Finding, ok, type Topic, warning } from './finding.js';
import type { Details, Visit } from './survey.js';

const CHECK_ACCOUNT = "correct the password, or create the account for this machine's address";

const FIXES: readonly (readonly [code: RegExp, topic: Topic, fix: string])[] = [
  [/^ECONNREFUSED$/, 'connection', 'start the server, or correct its address; see its bind_address and port'],
  [/^(ENOTFOUND|EAI_)/, 'connection', "correct the host name, or this machine's DNS"],
  [/^(ENOENT|EACCES)$/, 'connection', 'correct the path of the socket, or let this user open it'],
  [/^ER_ACCESS_DENIED/, 'connection', `${CHECK_ACCOUNT}; if it has REQUIRE SSL or X509, set "tls" on the source`],
  [
    /^ER_PLUGIN_IS_NOT_LOADED$/,
    'connection',
    "create the account for this machine's address or, if it exists, give it a plugin that the server has loaded",
  ],
  [/^ER_HOST_NOT_PRIVILEGED$/, 'connection', "create the account for this machine's address"],
  [/^ER_HOST_IS_BLOCKED$/, 'connection', 'empty the host cache of the server, as with "mysqladmin flush-hosts"'],
  [/^ER_(CON_COUNT_ERROR|TOO_MANY_USER|USER_LIMIT)/, 'connection', 'raise the limit on the server, or lower pool.max'],
  [/^AUTH_/, 'connection', 'give the account mysql_native_password or caching_sha2_password'],
  [/^HANDSHAKE_NO_SSL_SUPPORT$/, 'tls', 'give the server a certificate (ssl_cert, ssl_key), or lower tls.mode'],
  [
    /^HANDSHAKE_SSL_ERROR$|CERT|TLS|SSL/,
    'tls',
    'see that the server speaks TLS 1.2 or later, that tls.ca signed its certificate, and that this lists the host name',
  ],
];

/** `timeoutKey` names the setting that bounded the attempt. */
export function explainFailure(attempt: string, failure: unknown, timeoutKey: string): Finding {
  const code = errorCode(failure) ?? '';
  const cause = (failure instanceof Error && failure.message) || code || String(failure);
  // OpenSSL buries its reason among addresses and source lines.
  const message = `${attempt}: ${/:SSL routines:[^:]*:([^:]+)/.exec(cause)?.[1] ?? cause}`;
  if (failure instanceof Timeout) {
    return error('connection', message, `see to the server's load and any firewall on the way, or raise ${timeoutKey}`);
  }
  const [, topic, fix] = FIXES.find(([pattern]) => pattern.test(code)) ?? [];
  if (topic && fix) return error(topic, message, fix);
  return isServerError(failure)
    ? error('connection', message, 'change the account or the server as its message says')
    : error('connection', message, 'make sure that this machine can reach the address, and that it is a MySQL port');
}

export function checkConnection({ details, failure }: Visit, source: SourceConfig): Finding[] {
  if (!details) {
    return [
      explainFailure(`the monitor cannot connect as "${source.monitor.accounts[0].user}"`, failure, 'monitor.timeout'),
    ];
  }
  return [
    ok('connection', `version ${details.versionText}; the monitor logs in as ${details.account}`),
    checkTls(details, source),
  ];
}

function checkTls({ encrypted, peer }: Details, { tls }: SourceConfig): Finding {
  if (encrypted) {
    return ok(
      'tls',
      tls.mode.startsWith('verify')
        ? `TLS, with the certificate checked (${tls.mode})`
        : 'TLS, with the certificate unchecked',
    );
  }
  if (tls.mode === 'disabled') return ok('tls', 'no TLS, as configured');
  if (peer === undefined || LOOPBACK_NETWORKS.has(peer)) return ok('tls', 'no TLS, on a local connection');
  return warning(
    'tls',
    'the server offers no usable TLS, so statements cross the network in the clear',
    'give the server a certificate (ssl_cert, ssl_key), or accept this with tls.mode = "disabled"',
  );
}
