// A PHP application behind PHP's built-in server, whose database is Sluice in the mode "optimistic".

import { join } from 'node:path';
import { accepts, freePort, LOOPBACK } from '../../../src/sandbox/ports.js';
import { test as base, expect, until } from '../../support/fixtures.js';
import { ReadShare, setMode, UNHURRIED } from '../read-share.js';
import { phpFor, unpackApplications } from './packages.js';

export const ADMIN = { name: 'Keeper', password: 'a password for the tests' };

/** How often a page is requested for one figure. */
const REQUESTS = 5;

type Form = Record<string, string>;

/** A browser, with cookies of its own. It posts if it has a form, and follows no redirect. */
function visitor(origin: string, serverLog: () => string) {
  const cookies = new Map<string, string>();
  return async (path: string, form?: Form, status = 200) => {
    const response = await fetch(origin + path, {
      redirect: 'manual',
      headers: { cookie: [...cookies.values()].join('; ') },
      ...(form && { method: 'POST', body: new URLSearchParams(form) }),
    });
    for (const [cookie] of response.headers.getSetCookie().map((line) => line.split(';')))
      cookies.set(cookie.split('=')[0], cookie);
    const text = await response.text();
    // A script may go on after its response. The server takes one request at a time, so this one waits for its end.
    await (await fetch(`${origin}/absent.txt`)).text();
    expect(response.status, `${path}\n${text.slice(0, 3000)}\n${serverLog()}`).toBe(status);
    return text;
  };
}

export const test = base.extend({
  site: async ({ cluster, startProxy, scratch }, use) => {
    const tree = await unpackApplications();
    const { program, options } = await phpFor(tree, scratch);
    const proxy = await startProxy({ sources: { main: { ...UNHURRIED, split_transactions: 'optimistic' } } });
    const port = await freePort();
    const origin = `http://${LOOPBACK}:${port}`;
    let log = '';

    await use({
      origin,
      database: { host: `${LOOPBACK}:${proxy.port}`, name: 'other', ...cluster.accounts.app },
      packaged: (name: string) => join(tree, 'usr/share', name),
      php: (args: string[], env = {}) => scratch.run(program, [...options(), ...args], { env }),
      visitor: () => visitor(origin, () => log.slice(-5000)),

      async serve(root: string, env = {}, hiddenFunctions: string[] = []) {
        const args = [...options(hiddenFunctions), '-S', `${LOOPBACK}:${port}`, '-t', root];
        const child = scratch.spawn(program, args, {
          env: { ...env, PHP_CLI_SERVER_WORKERS: undefined },
          stdio: ['ignore', 'ignore', 'pipe'],
        });
        child.stderr.on('data', (text) => (log += text));
        await until(() => child.exitCode !== null || accepts(port), { what: "PHP's server to listen" });
        expect(child.exitCode, log).toBeNull();
      },

      /** Prints and gives the shares of a request's reads with splitting off and on. */
      async shares(title: string, request: () => Promise<void>) {
        const [off, optimistic] = [new ReadShare(cluster), new ReadShare(cluster)];
        for (const [mode, share] of Object.entries({ off, optimistic })) {
          await setMode(proxy, mode);
          for (let i = 0; i < REQUESTS; i++) await share.measure(request);
        }
        console.log(`${title} on ${cluster.serverName}, reads on replicas: off ${off}, optimistic ${optimistic}`);
        return { off, optimistic };
      },
    });
    expect(proxy.logs.filter(({ level }) => level === 'error')).toEqual([]);
  },
});
