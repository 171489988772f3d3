// However bytes are split, readers copy each a bounded number of times. Copies are counted, since time is noisy.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Compression } from '../../../src/protocol/compression.js';
import { MessageReader } from '../../../src/protocol/message-reader.js';
import { packet } from '../../support/peer.js';
import { chunksOf, RUNS, splits } from './arbitraries.js';
import { transcribe } from './responses.js';

const SIZE = 20_000;
/** Small reads are merged up to 512 bytes, at a cost for each read that does not grow with the input. */
const [PER_BYTE, PER_READ] = [4, 512];

function bytesCopiedBy(work: () => void): number {
  const [{ concat }, { copy }] = [Buffer, Buffer.prototype];
  let copied = 0;
  Buffer.concat = (...parts) => {
    const joined = concat(...parts);
    copied += joined.length;
    return joined;
  };
  Buffer.prototype.copy = function (...range) {
    const count = copy.apply(this, range);
    copied += count;
    return count;
  };
  try {
    work();
  } finally {
    Buffer.concat = concat;
    Buffer.prototype.copy = copy;
  }
  return copied;
}

const draining = (newReader) => (chunks) => {
  const reader = newReader();
  for (const chunk of chunks) for (reader.queue.push(chunk); reader.next(); );
  expect(reader.queue.length).toBe(0);
};
const [messages, frames] = [draining(() => new MessageReader(SIZE)), draining(() => new Compression(SIZE))];
const response = (shape) => (chunks) => expect(transcribe(shape, chunks).events).not.toEqual([]);
const repeated = (piece: Buffer) => Buffer.alloc(SIZE - (SIZE % piece.length), piece);
const long = (first: number) => packet(Buffer.alloc(SIZE, first));

test.for([
  ['one long message', long(3), messages],
  ['many short messages', repeated(packet(Buffer.of(14))), messages],
  ['one long frame', Buffer.concat([long(0).subarray(0, 4), Buffer.alloc(3 + SIZE)]), frames],
  ['many empty frames', repeated(Buffer.alloc(7)), frames],
  ['one long row', long(1), response('rows')],
  ['many short rows', repeated(packet(Buffer.of(0))), response('rows')],
  ['one long error', long(0xff), response('results')],
])('%s', ([, stream, read]) => {
  const property = fc.property(splits, (sizes) => {
    const chunks = [...chunksOf(stream, sizes)];
    expect(bytesCopiedBy(() => read(chunks))).toBeLessThan(PER_BYTE * stream.length + PER_READ * chunks.length);
  });
  fc.assert(property, {
    ...RUNS,
    numRuns: Math.ceil(RUNS.numRuns / 30),
    examples: [[[1]], [[600]]],
    endOnFailure: true,
  });
});
