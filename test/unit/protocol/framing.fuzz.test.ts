// Properties of packets and compressed frames, for any split and any bytes.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Compression } from '../../../src/protocol/compression.js';
import { MAX_PAYLOAD_LENGTH } from '../../../src/protocol/constants.js';
import { SqlError } from '../../../src/protocol/errors.js';
import { payloadOf } from '../../../src/protocol/framing.js';
import { MessageReader } from '../../../src/protocol/message-reader.js';
import { packet } from '../../support/peer.js';
import { bytes, chunksOf, damaged, RUNS, splits } from './arbitraries.js';

const LIMIT = 4096;
const compressible = fc.tuple(bytes({ minLength: 1 }), fc.nat(3000)).map(([fill, size]) => Buffer.alloc(size, fill));
const payloads = fc.array(fc.oneof(bytes(), compressible));
const packets = payloads.map((list) => Buffer.concat(list.map((payload, i) => packet(payload, i))));
const framesOf = (list: Buffer[]) => Buffer.concat(list.map((plain) => new Compression(LIMIT).compress(plain)));

/** What comes out, and the number of the error that ended it. */
function drain(reader: MessageReader | Compression, chunks: Iterable<Buffer>) {
  const pieces: Buffer[] = [];
  try {
    for (const chunk of chunks) {
      reader.queue.push(chunk);
      for (let piece = reader.next(); piece; piece = reader.next()) pieces.push(piece);
    }
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return { pieces, code: error.code };
  }
  return { pieces };
}

const hex = (pieces: Buffer[]) => pieces.map((piece) => piece.toString('hex'));

test('messages come out as they went in, at any split', () => {
  const property = fc.property(payloads, splits, (list, sizes) => {
    const stream = Buffer.concat(list.map((payload, i) => packet(payload, i)));
    const { pieces } = drain(new MessageReader(LIMIT), chunksOf(stream, sizes));
    expect(hex(pieces.map(payloadOf))).toEqual(hex(list));
  });
  fc.assert(property, RUNS);
});

test('so do messages of several packets, split anywhere around their headers', () => {
  const source = Buffer.alloc(2 * MAX_PAYLOAD_LENGTH + 2, 'abcdefg');
  const near = fc.integer({ min: -2, max: 2 });
  const property = fc.property(fc.constantFrom(1, 2), near, fc.nat(8), fc.nat(255), (full, more, cut, sequence) => {
    const payload = source.subarray(0, full * MAX_PAYLOAD_LENGTH + more);
    const stream = Buffer.concat([packet(payload, sequence), packet(Buffer.of(7))]);
    const reader = new MessageReader(payload.length);
    const at = MAX_PAYLOAD_LENGTH + cut;
    const { pieces } = drain(
      reader,
      [stream.subarray(0, at), stream.subarray(at)].filter(({ length }) => length > 0),
    );
    expect([pieces.length, payloadOf(pieces[0]).equals(payload), pieces[1][4]]).toEqual([2, true, 7]);
    expect(drain(new MessageReader(payload.length - 1), [stream]).code).toBe(1153);
  });
  fc.assert(property, { ...RUNS, numRuns: Math.ceil(RUNS.numRuns / 100) });
});

test('compressed bytes come out as they went in, at any split', () => {
  const property = fc.property(payloads, splits, (list, sizes) => {
    const { pieces } = drain(new Compression(LIMIT), chunksOf(framesOf(list), sizes));
    expect(Buffer.concat(pieces).equals(Buffer.concat(list))).toBe(true);
  });
  fc.assert(property, RUNS);
});

test.for([
  ['packets', packets, () => new MessageReader(LIMIT)],
  ['frames', payloads.map(framesOf), () => new Compression(LIMIT)],
])('damaged %s give the same at any split, within the limit, or an error for the client', ([, valid, newReader]) => {
  const property = fc.property(fc.oneof(damaged(valid), bytes()), splits, (stream, sizes) => {
    const [whole, split] = [[stream.length], sizes].map((each) => drain(newReader(), chunksOf(stream, each)));
    expect([hex(split.pieces), split.code]).toEqual([hex(whole.pieces), whole.code]);
    for (const { length } of whole.pieces) expect(length).toBeLessThanOrEqual(LIMIT + 4);
  });
  fc.assert(property, RUNS);
});
