// The certificate that clients see: the configured one, or else one that this process signs itself.

import { X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { ListenerTls } from '../config/config.js';

export interface ListenerCertificate {
  readonly context: SecureContext;
  /** SHA-256 of the certificate in DER form. */
  readonly fingerprint: Buffer;
  readonly selfSigned: boolean;
  readonly requestCert: boolean;
}

interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

const DAY = 86_400_000;

/** Kept across reloads, so that a client which has pinned it goes on working. */
let generated: Promise<KeyPair> | undefined;

/** Undefined when TLS is disabled. */
export async function listenerCertificate(tls: ListenerTls): Promise<ListenerCertificate | undefined> {
  if (!tls.enabled) return undefined;
  const pair = tls.cert && tls.key ? { cert: tls.cert.pem, key: tls.key.pem } : await ownKeyPair();
  const certificate = new X509Certificate(pair.cert);
  return {
    // OpenSSL aborts a resumed session that has client certificates unless its context has an id.
    context: createSecureContext({ ...pair, ca: tls.clientCa?.pem, sessionIdContext: 'sluice' }),
    fingerprint: Buffer.from(certificate.fingerprint256.replaceAll(':', ''), 'hex'),
    selfSigned: certificate.issuer === certificate.subject && certificate.verify(certificate.publicKey),
    requestCert: tls.clientCa !== undefined,
  };
}

function ownKeyPair(): Promise<KeyPair> {
  generated ??= generateKeyPair();
  return generated;
}

async function generateKeyPair(): Promise<KeyPair> {
  const { generate } = await import('selfsigned');
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'Sluice self-signed certificate' }], {
    // Some clients of TLS 1.2 offer only ciphers that need an RSA key.
    keyType: 'rsa',
    keySize: 2048,
    algorithm: 'sha256',
    // A client's clock may be behind.
    notBeforeDate: new Date(Date.now() - DAY),
    notAfterDate: new Date(Date.now() + 3650 * DAY),
    extensions: [{ name: 'basicConstraints', cA: false }],
  });
  return { cert, key };
}
