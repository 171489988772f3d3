// Other clients, who keep taking every pooled connection and leave their own state on it.
//
// Sluice shares a connection only among clients that logged in alike. So these copy the flags and the collation of the
// driver under test, which no driver's options could do for all the others.

import { EventEmitter, once } from 'node:events';
import type { Account } from '../../src/config/config.js';
import { ServerLink } from '../../src/pool/link.js';
import { hearGreeting, ServerLogin } from '../../src/pool/login.js';
import { type PoolKey, poolKeyOf } from '../../src/pool/pool-key.js';
import { ask } from '../../src/pool/reply.js';
import { COM_QUERY } from '../../src/protocol/constants.js';
import { commandMessage } from '../../src/protocol/framing.js';
import type { LoginHeader } from '../../src/protocol/handshake.js';

export const POOL = 3;

/** Enough to fill the pools of a primary and two replicas at once. */
const ROUTES = ['primary', 'replica', 'replica'].flatMap((route) => Array(POOL).fill(route));
const STATE = "CONCAT_WS(' ', @@time_zone, @@sql_mode, @@character_set_client, @@autocommit, DATABASE())";

async function openRival(port: number, poolKey: PoolKey, route: string, index: number) {
  const address = { host: '127.0.0.1', port };
  const link = new ServerLink(address);
  const login = new ServerLogin(link, await hearGreeting(link), poolKey, poolKey.passwords[0]);
  await login.logIn(address, { mode: 'disabled', ca: undefined, cert: undefined, key: undefined });
  const query = (sql: string) => ask(link, commandMessage(COM_QUERY, sql));

  const [zone, mode] = [`-0${index + 1}:00`, 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES'];
  await query(`SET NAMES latin1, time_zone = '${zone}', sql_mode = '${mode}'`);
  await query('USE information_schema');
  await query(`DO LAST_INSERT_ID(${900_000 + index})`);
  const expected = `${zone} ${mode} latin1 1 information_schema`;
  return {
    close: () => link.quit(),
    /** Says whether the primary answered in a replica's place. The cast leaves a warning behind. */
    async takeTurn() {
      const columns = `${STATE}, @@server_id, SLEEP(0.01), CAST('9z' AS SIGNED)`;
      const reply = await query(`/* sluice: ${route} */ SELECT ${columns} FROM shop.t WHERE id = 1`);
      const state = reply.text().replace(' ON ', ' 1 ');
      if (state !== expected) throw new Error(`another client's state became "${state}"; it was "${expected}"`);
      return route === 'replica' && reply.text(1) === '1';
    },
  };
}

export class Churn {
  /** Rejects if one of the clients gets an error or somebody else's state. */
  readonly ended: Promise<void>;
  private readonly events = new EventEmitter();
  private readonly waiting: ((round: { fellBack: boolean }) => void)[] = [];
  private poolKey: PoolKey | undefined;
  private stopped = false;

  constructor(
    private readonly port: number,
    private readonly account: Account,
  ) {
    this.ended = this.run();
    this.ended.catch(() => {});
  }

  imitate(header: LoginHeader) {
    this.poolKey = poolKeyOf(this.account.user, [this.account.password], header);
    this.events.emit('wake');
  }

  /** Resolves after a round that began after the call. */
  wholeRound(): Promise<{ fellBack: boolean }> {
    const round = new Promise<{ fellBack: boolean }>((resolve) => this.waiting.push(resolve));
    this.events.emit('wake');
    return Promise.race([round, this.ended.then(() => Promise.reject(new Error('the churn has stopped')))]);
  }

  stop() {
    this.stopped = true;
    this.events.emit('wake');
    return this.ended;
  }

  /** Leaves the program most of a slow machine. */
  private async rest(duration: number) {
    const timer = setTimeout(() => this.events.emit('wake'), duration);
    await once(this.events, 'wake');
    clearTimeout(timer);
  }

  private async run() {
    while (!this.poolKey && !this.stopped) await once(this.events, 'wake');
    while (!this.stopped) {
      const { poolKey } = this;
      const rivals = await Promise.all(ROUTES.map((route, index) => openRival(this.port, poolKey, route, index)));
      try {
        while (!this.stopped && this.poolKey.id === poolKey.id) {
          const [started, waiting] = [performance.now(), this.waiting.splice(0)];
          const fellBack = (await Promise.all(rivals.map((rival) => rival.takeTurn()))).includes(true);
          for (const resolve of waiting) resolve({ fellBack });
          if (this.waiting.length === 0) await this.rest(2 * (performance.now() - started));
        }
      } finally {
        for (const rival of rivals) rival.close();
      }
    }
  }
}
