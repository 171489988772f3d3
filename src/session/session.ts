// One client from its greeting to its close: takes its commands one at a time, and hands each to its handler.

import type { Socket } from 'node:net';
import { announcesWaitTimeout } from '../dialect/session-variables.js';
import type { Plugin } from '../protocol/auth-plugins.js';
import { CLIENT_DEPRECATE_EOF, EOF_HEADER, SERVER_MORE_RESULTS_EXISTS } from '../protocol/constants.js';
import {
  ER_CLIENT_INTERACTION_TIMEOUT,
  ER_MALFORMED_PACKET,
  ER_NET_PACKETS_OUT_OF_ORDER,
  ER_NET_READ_INTERRUPTED,
  SqlError,
  sluiceError,
} from '../protocol/errors.js';
import { encodeEof, encodeOk } from '../protocol/ok-packet.js';
import { MalformedPacket } from '../protocol/payload.js';
import { ClientGone, ClientLink, type ClientListener } from './client-link.js';
import { SWEEP_INTERVAL } from './clients.js';
import { expectsAnswer, runCommand } from './commands/commands.js';
import { logIn } from './login/handshake.js';
import { abandon } from './request/interrupt.js';
import type { Request } from './request/request.js';
import type { Services } from './services.js';
import type { ClientState } from './state/client-state.js';

/** `busy` covers the login too. A session that is closed while busy lets go of its state when the command ends. */
type Phase = 'idle' | 'busy' | 'closing' | 'closed';

/** The server's own words, which drivers and frameworks look for. */
const INACTIVITY =
  'The client was disconnected by the server because of inactivity. ' +
  'See wait_timeout and interactive_timeout for configuring this behavior.';

export class Session implements ClientListener {
  readonly id: number;
  readonly link: ClientLink;
  /** The capabilities that both sides have. */
  flags = 0;
  extendedFlags = 0;
  greetedWith!: { readonly plugin: Plugin; readonly scramble: Buffer };
  /** There from the login on. A change of user replaces it. */
  state: ClientState | undefined;
  request: Request | undefined;
  /** Takes the client's input in place of the command loop, while it sends a local file. */
  upload: (() => void) | undefined;
  /** Runs the rest of a batch that is sent in parts. An error drops it. */
  remainder: (() => void) | undefined;
  /** Something that the client relies on is gone. This is its next answer, and its last. */
  doom: SqlError | undefined;
  private phase: Phase = 'busy';
  private pumping = false;
  private idleSince = 0;

  constructor(
    socket: Socket,
    readonly services: Services,
  ) {
    this.id = services.clients.add(this);
    this.link = new ClientLink(socket, services.config.limits.loginPacketSize, this, services.traffic.bytes);
  }

  start(): void {
    logIn(this).then(
      () => this.finish(),
      (error) => this.fail(error, { fatal: true }),
    );
  }

  get isClosed(): boolean {
    return this.phase === 'closing' || this.phase === 'closed';
  }

  get isBusy(): boolean {
    return this.phase === 'busy';
  }

  /** The status flag that tells the client to read on. */
  get moreResults(): number {
    return this.remainder ? SERVER_MORE_RESULTS_EXISTS : 0;
  }

  /** Ends the command with an OK of Sluice's own. */
  ok(): void {
    this.state?.leftovers.noteLocalOk();
    this.link.send(encodeOk({ status: (this.state?.status ?? 0) | this.moreResults }));
    this.finish();
  }

  /** Ends the command as a result set ends. */
  eof(): void {
    const status = this.state?.status ?? 0;
    this.link.send(this.flags & CLIENT_DEPRECATE_EOF ? encodeOk({ status }, EOF_HEADER) : encodeEof(status));
    this.finish();
  }

  /** Ends the command with an error that did not come by relay. Anything unforeseen ends the connection too. */
  fail(cause: unknown, { fatal = false, silent = false } = {}): void {
    const error = this.explain(cause);
    this.remainder = undefined;
    if (error && !silent) {
      this.state?.leftovers.noteLocalError(error);
      this.services.traffic.errors.add(error.code);
      this.link.send(error.encode({ beforeGreeting: this.link.sequence === 0 && !this.state }));
    }
    if (fatal || error === this.doom || !(cause instanceof SqlError || cause instanceof MalformedPacket)) this.close();
    this.finish();
  }

  /** Ends the command, whose answer has been sent, and goes on to the next. */
  finish(): void {
    this.request = undefined;
    if (this.phase === 'closing') return this.letGo();
    if (this.phase === 'closed') return;
    if (this.remainder) return this.remainder();
    this.phase = 'idle';
    this.idleSince = this.services.clients.ticks;
    if (this.doom) void this.state?.holdings.dismissAll();
    if (this.services.clients.draining) this.checkIdle();
    this.input();
  }

  condemn(error: SqlError): void {
    this.doom ??= error;
    this.services.log.warn({ client: this.id, user: this.state?.identity.name }, error.message);
    if (this.phase === 'idle') void this.state?.holdings.dismissAll();
  }

  close(): void {
    if (this.isClosed) return;
    const wasBusy = this.phase === 'busy';
    this.phase = 'closing';
    this.link.close();
    if (!wasBusy) this.letGo();
    else if (this.request) abandon(this.request);
  }

  /** Replaces the client's state, and resolves when the connections of the old one are clean. */
  async become(state: ClientState | undefined): Promise<void> {
    const old = this.state;
    this.state = state;
    if (state) this.services.clients.count(state.identity.name, 1);
    if (old) this.services.clients.count(old.identity.name, -1);
    await old?.dispose();
  }

  checkIdle(): void {
    const { state, services } = this;
    // Such as a load balancer's health check, which has nothing to finish.
    if (services.clients.draining && this.flags === 0) return this.close();
    if (this.phase !== 'idle' || !state) return;
    // The client may have gone idle just before the first of these sweeps.
    const idle = (services.clients.ticks - this.idleSince - 1) * SWEEP_INTERVAL;
    const { inTransaction } = state.holdings;
    const limit = services.config.limits.idleInTransaction;
    if (idle >= state.waitTimeout) {
      if (announcesWaitTimeout(state.current.syntax.server)) {
        this.link.announce(new SqlError(ER_CLIENT_INTERACTION_TIMEOUT, 'HY000', Buffer.from(INACTIVITY)).encode());
      }
      this.close();
    } else if (services.clients.draining && (!inTransaction || this.doom)) {
      this.close();
    } else if (inTransaction && limit !== undefined && idle >= limit && !this.doom) {
      const message = `the transaction was idle for over ${limit} ms (limits.idle_in_transaction), and was rolled back`;
      this.condemn(sluiceError(message, ER_NET_READ_INTERRUPTED));
    }
  }

  input(): void {
    if (this.upload) return this.pumpUpload(this.upload);
    if (this.pumping) return;
    this.pumping = true;
    while (this.phase === 'idle' && this.runNext());
    this.pumping = false;
  }

  ended(): void {
    // Commands that were pipelined ahead of a COM_QUIT are still run.
    if (this.link.backlog === 0 || !this.state) this.close();
    else this.input();
  }

  drained(): void {
    this.request?.hold?.connection.link.resume();
    this.input();
  }

  disconnected(): void {
    this.close();
  }

  private pumpUpload(pump: () => void): void {
    try {
      pump();
    } catch (error) {
      this.link.sequence = this.link.messages.lastSequence + 1;
      this.link.send((this.explain(error) as SqlError).encode());
      this.close();
    }
  }

  private runNext(): boolean {
    const { link, state } = this;
    if (link.isBehind) return false;
    let message: Buffer | undefined;
    try {
      message = link.next();
      if (!message || !state) {
        if (link.hasEnded) this.close();
        return false;
      }
      this.phase = 'busy';
      if (link.messages.firstSequence !== 0) {
        this.fail(sluiceError('got packets out of order', ER_NET_PACKETS_OUT_OF_ORDER), { fatal: true });
      } else if (this.doom && expectsAnswer(message)) {
        this.fail(this.doom);
      } else {
        runCommand(state, message);
      }
    } catch (error) {
      this.phase = 'busy';
      if (!message) link.sequence = link.messages.lastSequence + 1;
      this.fail(error, { fatal: !message || !expectsAnswer(message) });
    }
    return true;
  }

  private letGo(): void {
    this.phase = 'closed';
    void this.become(undefined);
    this.services.clients.remove(this);
  }

  private explain(cause: unknown): SqlError | undefined {
    if (cause instanceof SqlError) return cause;
    if (cause instanceof ClientGone) return undefined;
    if (cause instanceof MalformedPacket) return sluiceError(cause.message, ER_MALFORMED_PACKET);
    this.services.log.error({ err: cause, client: this.id }, 'a fault in Sluice ended a client connection');
    return sluiceError("an internal fault ended this connection; see Sluice's log");
  }
}
