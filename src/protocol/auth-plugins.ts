// The arithmetic of the servers' password plugins.

import { constants, createHash, type KeyLike, privateDecrypt, publicEncrypt, randomInt } from 'node:crypto';
import { SCRAMBLE_LENGTH } from './handshake.js';

export const NATIVE_PASSWORD = 'mysql_native_password';
export const CACHING_SHA2_PASSWORD = 'caching_sha2_password';
export type Plugin = typeof NATIVE_PASSWORD | typeof CACHING_SHA2_PASSWORD;

// The one-byte messages of caching_sha2_password.
export const REQUEST_PUBLIC_KEY = 2;
export const FAST_AUTH_SUCCESS = 3;
export const PERFORM_FULL_AUTHENTICATION = 4;

/** Spoken to servers only. It has no scrambled form: each login sends the password, over TLS or encrypted. */
export const SHA256_PASSWORD = 'sha256_password';
export const SHA256_REQUEST_PUBLIC_KEY = 1;

export function isSupported(plugin: string): plugin is Plugin {
  return plugin === NATIVE_PASSWORD || plugin === CACHING_SHA2_PASSWORD;
}

function hash(algorithm: 'sha1' | 'sha256', ...parts: (Buffer | string)[]): Buffer {
  return parts.reduce((state, part) => state.update(part), createHash(algorithm)).digest();
}

function xor(data: Buffer, mask: Buffer): Buffer {
  return Buffer.from(data.map((byte, i) => byte ^ (mask[i % mask.length] as number)));
}

/** Printable characters only: clients read a scramble as a string. */
export function newScramble(): Buffer {
  return Buffer.from(Array.from({ length: SCRAMBLE_LENGTH }, () => randomInt(0x25, 0x7f)));
}

/** What a client that knows `password` answers to `scramble`. */
export function scrambleResponse(plugin: Plugin, password: string, scramble: Buffer): Buffer {
  if (password === '') return Buffer.alloc(0);
  if (plugin === NATIVE_PASSWORD) {
    const once = hash('sha1', password);
    return xor(once, hash('sha1', scramble, hash('sha1', once)));
  }
  const once = hash('sha256', password);
  return xor(once, hash('sha256', hash('sha256', once), scramble));
}

const padding = constants.RSA_PKCS1_OAEP_PADDING;

export function encryptPassword(password: string, scramble: Buffer, key: KeyLike): Buffer {
  return publicEncrypt({ key, padding } as never, xor(Buffer.from(`${password}\0`), scramble));
}

/** Returns the password with its terminator, as it would have come over TLS. */
export function decryptPassword(encrypted: Buffer, scramble: Buffer, key: KeyLike): Buffer {
  return xor(privateDecrypt({ key, padding } as never, encrypted), scramble);
}

/** Shows MariaDB's clients, from 11.4 on, that whoever holds a self-signed certificate also knows their password. */
export function certificateProof(password: string, scramble: Buffer, fingerprint: Buffer): Buffer {
  const proof = hash('sha256', hash('sha1', hash('sha1', password)), scramble, fingerprint);
  return Buffer.from(`\x01${proof.toString('hex').toUpperCase()}`);
}
