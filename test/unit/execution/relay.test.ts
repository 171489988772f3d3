// What a relay passes to its sink and shows to its tracker.

import { expect, test } from 'vitest';
import { Relay } from '../../../src/execution/relay.js';
import { SERVER_MORE_RESULTS_EXISTS } from '../../../src/protocol/constants.js';
import { SqlError } from '../../../src/protocol/errors.js';
import { encodeOk } from '../../../src/protocol/ok-packet.js';
import { ResponseReader } from '../../../src/protocol/response-reader.js';
import { encodeSchemaReport } from '../../../src/protocol/session-track.js';
import { encodePrepared } from '../../../src/protocol/statement-packets.js';
import { packet } from '../../support/peer.js';

const refusal = (code) => new SqlError(code, 'HY000', Buffer.from('refused'));
const OK = encodeOk({ status: 0 });
const OK_WITH_MORE = encodeOk({ status: SERVER_MORE_RESULTS_EXISTS, reports: encodeSchemaReport('shop') });
const HEAD = [Buffer.of(1), Buffer.from('\x03def')];
const ROW = Buffer.from('\x01a');
const END = encodeOk({ status: 0 }, 0xfe);

/** Feeds the relay as a link would, with one read for each list of payloads. */
function relay(reads, { shape = 'results', complete = () => {}, ...overrides } = {}) {
  const seen = { passed: [], tracked: [], ended: undefined, sequences: [] };
  let collected = [];
  const collect = (name) => (value) => void collected.push(value?.code ?? value?.id ?? name);
  const sink = {
    sequence: 7,
    packets(bytes, start, end) {
      for (let at = start; at < end; at += 4 + bytes.readUIntLE(at, 3)) seen.sequences.push(bytes[at + 3]);
      collected.push('bytes');
    },
    definitionsEnd() {},
    rowsStart() {},
    ok: collect('ok'),
    error: collect(),
    prepared: collect(),
    localFile: collect('file'),
    flush() {
      const { length } = collected;
      seen.passed.push(...collected.splice(0));
      return length > 0;
    },
    discard() {
      collected = [];
    },
  };
  const tracker = {
    callsForRetry: () => false,
    objectTo() {},
    noteResult: (_, rows, reports) => void seen.tracked.push(`${rows} rows, ${reports.length} reports`),
    noteError: (error) => seen.tracked.push(error.code) && error,
    notePrepared: (prepared) => ({ ...prepared, id: 99 }),
    noteAnswered: () => seen.tracked.push('answered'),
    ...overrides,
  };
  const exchange = new Relay(shape, tracker, sink, {
    complete() {
      complete();
      sink.flush();
      seen.ended = 'complete';
    },
    recover(_, cause) {
      sink.flush();
      seen.ended = cause.code ?? cause.message;
    },
  });
  const reader = new ResponseReader();
  reader.expect(shape);
  for (const payloads of reads) {
    const bytes = Buffer.concat(payloads.map((payload) => packet(payload, 1)));
    reader.read(bytes, 0, bytes.length, exchange);
    if (reader.done) exchange.finished();
    else exchange.paused();
  }
  if (!reader.done) exchange.lost(new Error('cut'));
  return seen;
}

test('each result is tracked once, and its packets go on under the numbers of the sink', () => {
  expect(relay([[OK_WITH_MORE, ...HEAD, ROW, ROW, END]])).toEqual({
    passed: ['ok', 'bytes', 'bytes', 'ok'],
    tracked: ['0 rows, 1 reports', '2 rows, 0 reports'],
    sequences: [7, 8, 9, 10],
    ended: 'complete',
  });
});

test('the tracker hears when part of a response has left the sink', () => {
  expect(relay([HEAD, [ROW, END]]).tracked).toEqual(['answered', '1 rows, 0 reports']);
  expect(relay([[], [OK]]).tracked).toEqual(['0 rows, 0 reports']);
});

test('an error goes on as the tracker words it', () => {
  expect(relay([[refusal(1290).encode()]], { noteError: () => refusal(1792) })).toMatchObject({
    passed: [1792],
    ended: 'complete',
  });
});

test('an error that calls for a retry reaches neither, and takes the rows before it along', () => {
  const seen = relay([[...HEAD, ROW, refusal(1146).encode()]], { callsForRetry: () => true });
  expect(seen).toMatchObject({ passed: [], tracked: [], ended: 1146 });
});

test('after a result that the tracker objects to, the rest is read and dropped', () => {
  const reads = [[OK_WITH_MORE, ...HEAD], [ROW], [refusal(1146).encode()]];
  const objectTo = () => refusal(1792);
  expect(relay(reads, { objectTo, callsForRetry: () => true })).toMatchObject({ passed: [], tracked: [], ended: 1792 });
  expect(relay(reads, { objectTo })).toMatchObject({ passed: ['ok', 'bytes', 'bytes', 1146], ended: 'complete' });
});

test("the tracker can put an error in place of a result's end", () => {
  expect(relay([[...HEAD, ROW, END]], { noteResult: () => refusal(3024) }).passed).toEqual(['bytes', 'bytes', 3024]);
});

test("a prepared statement goes on under the client's id", () => {
  const prepared = encodePrepared({ id: 3, columns: 0, parameters: 0, warnings: 0 });
  expect(relay([[prepared]], { shape: 'prepared' }).passed).toEqual([99]);
});

test('a request for a local file passes only if the statement offered one', () => {
  const reads = [[Buffer.from('\xfbsecrets', 'latin1')], [OK]];
  expect(relay(reads, { offersLocalFile: true }).passed).toEqual(['file', 'ok']);
  expect(() => relay(reads)).toThrow('asks for a local file');
});

test('a lost connection and a fault at the end both lead to recovery, with nothing more passed on', () => {
  expect(relay([HEAD])).toMatchObject({ passed: ['bytes'], ended: 'cut' });
  const complete = () => {
    throw new Error('fault');
  };
  expect(relay([[OK]], { complete })).toMatchObject({ passed: [], ended: 'fault' });
});
