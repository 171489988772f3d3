// Certificates for tests, made on the spot so that none is committed or expires.

import { generate } from 'selfsigned';

export interface KeyPair {
  cert: string;
  key: string;
}

/** Without an issuer, the result is a self-signed authority. */
export async function keyPair(name: string, issuer?: KeyPair): Promise<KeyPair> {
  const { cert, private: key } = await generate([{ name: 'commonName', value: name }], {
    // Early MySQL 8.0 completes no handshake with an EC certificate of its own.
    keyType: 'rsa',
    algorithm: 'sha256',
    ca: issuer,
    extensions: [
      { name: 'basicConstraints', cA: !issuer },
      { name: 'subjectAltName', altNames: [{ type: 2, value: name }] },
    ],
  });
  return { cert, key };
}
