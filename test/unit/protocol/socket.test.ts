import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { adopt, Outlet } from '../../../src/protocol/socket.js';

async function accept() {
  const server = net.createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = net.connect(server.address().port, '127.0.0.1');
  const [accepted] = await once(server, 'connection');
  onTestFinished(() => {
    client.destroy();
    server.close();
  });
  return { client, accepted };
}

/** As on a Node whose handles have changed. */
const hide = (socket, name) => Object.defineProperty(socket._handle, name, { value: undefined });

test.each([true, false])('an accepted socket is read whether or not its handle can move: %s', async (canMove) => {
  const { client, accepted } = await accept();
  if (!canMove) hide(accepted, 'useUserBuffer');
  const chunks = [];
  const socket = adopt(accepted, (length, bytes) => chunks.push(Buffer.from(bytes.subarray(0, length))));
  expect(socket !== accepted).toBe(canMove);
  const sent = randomBytes(300_000);
  client.end(sent);
  await once(socket, 'end');
  socket.destroy();
  expect(Buffer.concat(chunks).equals(sent)).toBe(true);
});

test.each([true, false])(
  'a reused buffer reaches a slow reader intact, with a descriptor or without: %s',
  async (hasFd) => {
    const { client, accepted } = await accept();
    if (!hasFd) hide(accepted, 'fd');
    const buffer = Buffer.alloc(70_000);
    const expected = [];
    const outlet = new Outlet(accepted);
    for (let i = 0; i < 400; i++) {
      outlet.write(buffer.fill(i), 65_000);
      expected.push(Buffer.alloc(65_000, i));
    }
    expect(accepted.writableLength).toBeGreaterThan(0);
    outlet.end();
    expect(Buffer.concat(await client.toArray()).equals(Buffer.concat(expected))).toBe(true);
  },
);

test('nothing is written to a descriptor that a closed socket has left to another', async () => {
  const closed = await accept();
  const outlet = new Outlet(closed.accepted);
  const { fd } = closed.accepted._handle;
  outlet.write(Buffer.from('first'));
  closed.accepted.destroy();
  // The lowest free descriptor is given out first.
  const path = join(mkdtempSync(join(tmpdir(), 'sluice-fd-')), 'heir');
  const heirs = [];
  while (!heirs.includes(fd)) heirs.push(openSync(path, 'a'));
  onTestFinished(() => {
    for (const heir of heirs) closeSync(heir);
    rmSync(dirname(path), { recursive: true });
  });
  outlet.write(Buffer.from('second'));
  expect(readFileSync(path, 'utf8')).toBe('');
});

test('writes that are made together, or before the end, keep their order, and later ones are dropped', async () => {
  const { client, accepted } = await accept();
  const outlet = new Outlet(accepted);
  outlet.write(Buffer.from('a'));
  outlet.together(() => {
    outlet.write(Buffer.from('b'));
    outlet.write(Buffer.from('c'));
    expect(accepted.writableLength).toBe(2);
  });
  outlet.write(Buffer.from('d'));
  outlet.end();
  outlet.write(Buffer.from('e'));
  expect(Buffer.concat(await client.toArray()).toString()).toBe('abcd');
});
