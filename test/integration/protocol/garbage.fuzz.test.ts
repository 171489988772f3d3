// Garbage at each stage of a connection to the running proxy.

import fc from 'fast-check';
import { CLIENT_COMPRESS } from '../../../src/protocol/constants.js';
import { expect, test, until } from '../../support/fixtures.js';
import { loginRequest, Peer, packet } from '../../support/peer.js';
import { bytes, damaged, RUNS } from '../../unit/protocol/arbitraries.js';

const latin1 = (text: string) => Buffer.from(text, 'latin1');
const PREPARE = latin1('\x16SELECT ?, ?');
const COMMANDS = [
  PREPARE,
  ...['\x03SELECT 1', '\x03BEGIN', '\x03SET @a = 1', '\x02other', '\x04t\0', '\x11app\0\0shop\0\x2d\0'].map(latin1),
  latin1('\x16SET sluice_route = ?'),
  // For the first statement: execute, long data, close, reset, fetch, bulk execute. Then an option and a reset.
  ...['17010000000101000000000103000f000700000001ff', '18010000000000ff', '1901000000', '1a01000000'].map((hex) =>
    Buffer.from(hex, 'hex'),
  ),
  ...['1c0100000001000000', 'fa010000008000030003000001000000', '1b0000', '1f'].map((hex) => Buffer.from(hex, 'hex')),
];
/** A KILL is no garbage: it could name the bystander's server connection. */
const isHarmless = (payload: Buffer) => payload[0] !== 0x0c;
const command = fc.constantFrom(...COMMANDS);
const commands = fc
  .array(fc.oneof(command, damaged(command), bytes()).filter(isHarmless))
  .map((payloads) => Buffer.concat([PREPARE, ...payloads].map((payload) => packet(payload))));

/** Each takes a new connection to some stage, and gives what to send there. */
const attempts = fc.oneof(
  bytes().map((noise) => async () => noise),
  fc.tuple(fc.integer(), fc.nat(99), fc.nat(255)).map(([flags, at, byte]) => async (peer) => {
    const request = loginRequest(await peer.greeting(), flags);
    request[at % request.length] = byte;
    return packet(request, 1);
  }),
  { weight: 4, arbitrary: commands.map((stream) => (peer) => peer.logIn().then(() => stream)) },
  bytes().map((noise) => (peer) => peer.logIn(CLIENT_COMPRESS).then(() => noise)),
);

test('it ends its own connection at worst, and is never a fault', async ({ startProxy, connect }) => {
  const proxy = await startProxy({ sources: { main: { replicas: [], pool: { max: 3 } } } });
  const { clients, sources, logins } = proxy.sluice.services;
  const bystander = await connect({ proxy });
  // Failed logins would otherwise slow the run down to one in four seconds.
  logins.throttle.delayFor = () => 0;

  const property = fc.asyncProperty(attempts, async (attempt) => {
    const peer = await Peer.dial(proxy.port);
    const closed = new Promise((resolve) => peer.socket.once('close', resolve));
    peer.socket.end(await attempt(peer));
    await closed;
    await until(() => clients.size === 1 && sources.get('main').primary.pool.load === 0);
    expect(proxy.logs.splice(0).filter(({ level }) => level === 'error')).toEqual([]);
    expect(await bystander.rows('SELECT v, @a FROM t WHERE id = 1')).toEqual([{ v: 10, '@a': null }]);
    await bystander.reset();
  });
  await fc.assert(property, { ...RUNS, numRuns: Math.ceil(RUNS.numRuns / 5), endOnFailure: true });
});
