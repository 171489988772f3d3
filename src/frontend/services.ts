// What all client connections share.

import type { ProxyContext } from '../session/context.js';
import type { Certificate } from './client-link.js';
import type { Clients } from './clients.js';
import type { LoginState } from './login/login-state.js';

export interface Services extends ProxyContext {
  /** A reload replaces it. */
  certificate: Certificate | undefined;
  readonly clients: Clients;
  readonly logins: LoginState;
}
