// The password exchange with a client.

import { createHash, timingSafeEqual } from 'node:crypto';
import {
  CACHING_SHA2_PASSWORD,
  decryptPassword,
  isSupported,
  NATIVE_PASSWORD,
  PERFORM_FULL_AUTHENTICATION,
  type Plugin,
  REQUEST_PUBLIC_KEY,
  scrambleResponse,
} from '../../protocol/auth-plugins.js';
import { AUTH_MORE_DATA_HEADER, CLIENT_PLUGIN_AUTH } from '../../protocol/constants.js';
import { type Credentials, encodeAuthSwitch } from '../../protocol/handshake.js';
import type { ConnectedClient } from '../client.js';

const digest = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();

const SHA2_RESPONSE_LENGTH = 32;

/** Oracle's client library sends one zero byte for an empty password. */
const withoutLoneZero = (response: Buffer): Buffer =>
  response.length === 1 && response[0] === 0 ? response.subarray(1) : response;

/** A client that has only the native plugin names none, or repeats the greeting's name without a fitting answer. */
function lacksSha2(plugin: string, response: Buffer): boolean {
  return (
    plugin === '' ||
    (plugin === CACHING_SHA2_PASSWORD && response.length !== 1 && response.length !== SHA2_RESPONSE_LENGTH)
  );
}

export class Challenge {
  response: Buffer = Buffer.alloc(0);
  /** The client has sent its password itself, and expects no word on the fast path. */
  isFull = false;

  constructor(
    private readonly client: ConnectedClient,
    public plugin: Plugin,
    readonly scramble: Buffer,
  ) {}

  /** Takes the client's first answer, and asks again if it does not answer this scramble with a known plugin. */
  async receive({ plugin, response }: Credentials, { askAgain = false } = {}): Promise<void> {
    this.response = withoutLoneZero(response);
    if (!(this.client.flags & CLIENT_PLUGIN_AUTH)) {
      this.plugin = NATIVE_PASSWORD;
    } else if (!askAgain && this.plugin === CACHING_SHA2_PASSWORD && lacksSha2(plugin, response)) {
      await this.switchTo(NATIVE_PASSWORD);
    } else if (!isSupported(plugin)) {
      await this.switchTo(this.plugin);
    } else if (askAgain || (plugin !== this.plugin && response.length === 0)) {
      await this.switchTo(plugin);
    } else {
      this.plugin = plugin;
    }
  }

  /** The password that the client has shown that it knows. It takes the same time whichever that is, if any. */
  match(passwords: readonly string[]): string | undefined {
    const given = digest(this.response);
    const matches = (password: string): boolean =>
      timingSafeEqual(given, digest(scrambleResponse(this.plugin, password, this.scramble)));
    return passwords.filter(matches)[0];
  }

  /** Gets the password itself, which travels only over TLS, a Unix socket or RSA. Undefined if it is sent otherwise. */
  async askPassword(): Promise<string | undefined> {
    const { link, services, flags } = this.client;
    if (this.response.length === 0) return '';
    if (!(flags & CLIENT_PLUGIN_AUTH)) return undefined;
    if (this.plugin !== CACHING_SHA2_PASSWORD) await this.switchTo(CACHING_SHA2_PASSWORD);
    this.isFull = true;
    link.send(Buffer.of(AUTH_MORE_DATA_HEADER, PERFORM_FULL_AUTHENTICATION));
    let answer = await link.hear();
    const wantsKey = answer.length === 1 && answer[0] === REQUEST_PUBLIC_KEY;
    if (wantsKey || !link.isSecure) {
      const { publicKey, privateKey } = await services.logins.rsaKeys();
      if (wantsKey) {
        link.send(
          Buffer.concat([
            Buffer.of(AUTH_MORE_DATA_HEADER),
            Buffer.from(publicKey.export({ type: 'spki', format: 'pem' })),
          ]),
        );
        answer = await link.hear();
      }
      try {
        answer = decryptPassword(answer, this.scramble, privateKey);
      } catch {
        return undefined;
      }
    }
    return answer.toString().replace(/\0$/, '');
  }

  /** The scramble stays the greeting's, which is the only one that MariaDB's C client answers in a change of user. */
  private async switchTo(plugin: Plugin): Promise<void> {
    const { link } = this.client;
    this.plugin = plugin;
    link.send(encodeAuthSwitch(plugin, this.scramble));
    this.response = withoutLoneZero(await link.hear());
  }
}
