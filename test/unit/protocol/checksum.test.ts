// What tells two responses apart, and what does not.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Checksum } from '../../../src/protocol/checksum.js';
import { SqlError } from '../../../src/protocol/errors.js';
import { OkPacket } from '../../../src/protocol/ok-packet.js';

const packet = (text, sequence) =>
  Buffer.concat([Buffer.of(text.length & 0xff, text.length >> 8, 0, sequence & 0xff), Buffer.from(text)]);
const ok = (...bytes) => new OkPacket(Buffer.from(bytes), 0, bytes.length);

function ofRows(rows, { first = 0, piece = 1000, status = 2, definition = 'a' } = {}) {
  const checksum = new Checksum();
  checksum.packets(packet(definition, first), 0, 4 + definition.length);
  checksum.rowsStart();
  const bytes = Buffer.concat(rows.map((row, i) => packet(row, first + i)));
  for (let at = 0; at < bytes.length; at += piece) checksum.packets(bytes, at, Math.min(at + piece, bytes.length));
  checksum.ok(ok(0xfe, 0, 0, status, 0, 0, 0));
  return checksum.digest();
}

function ofEnding(ending) {
  const checksum = new Checksum();
  if (ending instanceof SqlError) checksum.error(ending);
  else checksum.ok(ending);
  return checksum.digest();
}

test('the same rows have the same checksum, however they are numbered, cut, described and flagged', () => {
  const rows = fc.array(fc.string({ maxLength: 300, size: 'max' }), { maxLength: 8 });
  fc.assert(
    fc.property(rows, fc.nat(255), fc.integer({ min: 1, max: 9 }), (each, first, piece) => {
      expect(ofRows(each, { first, piece, status: 3, definition: 'other' })).toBe(ofRows(each));
    }),
  );
});

test('other rows, counts, insert ids, texts and errors each have their own', () => {
  const checksums = [
    ...[[], ['a'], ['b'], ['a', 'b'], ['b', 'a'], ['ab']].map((rows) => ofRows(rows)),
    ...[
      [0, 0],
      [1, 0],
      [1, 7],
    ].map(([affected, id]) => ofEnding(ok(0, affected, id, 2, 0, 0, 0))),
    ofEnding(ok(0, 0, 0, 2, 0, 0, 0, 1, 0x61)),
    ...[1062, 1205].map((code) => ofEnding(new SqlError(code, 'HY000', Buffer.alloc(0)))),
  ];
  expect(new Set(checksums).size).toBe(checksums.length);
});
