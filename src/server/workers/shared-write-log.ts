// A small file that all workers have open, for what cannot wait for a message: the writes that each has acknowledged,
// its clients' flags, and how many clients it has. It stays in the page cache, so a look costs one system call.
//
// Each worker writes only its own line of the header, and its own ring of writes.

import { randomUUID } from 'node:crypto';
import { ftruncateSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Correction, Flag, Write } from '../../source/peers.js';
import { machineTime, processTime } from './clock.js';

/** The number of writes, the number of clients, and a bit for each source and flag that is raised. */
const LINE_LENGTH = 12;
const CLIENTS_AT = 4;
const FLAGS_AT = 8;
const RING_ENTRIES = 4096;
/** The write's number, the length of its text, the text, and the number again. */
const ENTRY_LENGTH = 256;
const TEXT_AT = 5;
const SEAL_AT = ENTRY_LENGTH - 4;

/** Undefined stands for every source. */
export type OnWrite = (source: string | undefined, worker: number, notice: Write | Correction) => void;

/** Stands in for notices that were lost, whatever they said. */
export function unknownWrite(at: number): Write {
  return { type: 'write', gtid: undefined, tables: 'ddl', at };
}

/** Ever vaguer forms of a notice, for one that is too long. */
function* formsOf(source: string, notice: Write | Correction): Generator<[string | null, Write | Correction]> {
  yield [source, notice];
  if (notice.type === 'write') yield [source, { ...notice, gtid: undefined }];
  if (notice.type === 'resolve') yield [source, { ...notice, slots: undefined }];
  else if (notice.type === 'write' && typeof notice.tables !== 'string') yield [source, { ...notice, tables: 'all' }];
  yield [null, unknownWrite(machineTime(performance.now()))];
}

/** Returns its descriptor. The file has no name, so nothing is left behind. */
export function createSharedWriteLog(workers: number): number {
  const path = join(tmpdir(), `sluice-${randomUUID()}`);
  try {
    const fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    ftruncateSync(fd, workers * (LINE_LENGTH + RING_ENTRIES * ENTRY_LENGTH));
    return fd;
  } catch (cause) {
    throw new Error(`several workers need a writable ${tmpdir()} (or TMPDIR): ${(cause as Error).message}`, { cause });
  }
}

/** Two sources may share a bit, which costs only offload. */
function bitOf(source: string, flag: Flag): number {
  return 1 << ((Buffer.from(source).reduce((sum, byte) => sum + byte, 0) % 16) + (flag === 'linking' ? 16 : 0));
}

export class SharedWriteLog {
  private readonly header: Buffer;
  private readonly entry = Buffer.alloc(ENTRY_LENGTH);
  /** How many of each worker's writes have been heard, or made. A new worker hears all from the start. */
  private readonly heard: number[];

  constructor(
    private readonly fd: number,
    private readonly index: number,
    private readonly workers: number,
  ) {
    this.header = Buffer.alloc(workers * LINE_LENGTH);
    this.heard = Array(workers).fill(0);
  }

  /** Goes on from the worker that this one replaces. False if that one made no write. */
  takeOver(): boolean {
    this.heard[this.index] = this.look().readUInt32LE(this.index * LINE_LENGTH);
    return this.heard[this.index] !== 0;
  }

  announceWrite(source: string, notice: Write | Correction): void {
    const { entry, index } = this;
    const number = ((this.heard[index] ?? 0) + 1) >>> 0;
    let text = '';
    for (const form of formsOf(source, notice.type === 'write' ? { ...notice, at: machineTime(notice.at) } : notice)) {
      text = JSON.stringify(form);
      if (Buffer.byteLength(text) <= SEAL_AT - TEXT_AT) break;
    }
    entry.writeUInt32LE(number, 0);
    entry.writeUInt8(entry.write(text, TEXT_AT), TEXT_AT - 1);
    entry.writeUInt32LE(number, SEAL_AT);
    writeSync(this.fd, entry, 0, ENTRY_LENGTH, this.placeOf(index, number));
    writeSync(this.fd, entry, 0, 4, index * LINE_LENGTH);
    this.heard[index] = number;
  }

  hearWrites(onWrite: OnWrite): void {
    const header = this.look();
    for (let worker = 0; worker < this.workers; worker++) {
      const latest = header.readUInt32LE(worker * LINE_LENGTH);
      const heard = this.heard[worker] as number;
      if (latest === heard) continue;
      this.heard[worker] = latest;
      const missed = (latest - heard) >>> 0;
      let isWhole = missed <= RING_ENTRIES;
      for (let i = 1; i <= missed && isWhole; i++) isWhole = this.hear(worker, (heard + i) >>> 0, onWrite);
      if (!isWhole) onWrite(undefined, worker, unknownWrite(performance.now()));
    }
  }

  announceClients(count: number): void {
    this.entry.writeUInt32LE(count, 0);
    writeSync(this.fd, this.entry, 0, 4, this.index * LINE_LENGTH + CLIENTS_AT);
  }

  clientsElsewhere(): number {
    const header = this.look();
    const clientsOf = (worker: number): number => header.readUInt32LE(worker * LINE_LENGTH + CLIENTS_AT);
    return this.heard.reduce((sum, _, worker) => sum + (worker === this.index ? 0 : clientsOf(worker)), 0);
  }

  announceFlags(raised: readonly (readonly [source: string, flag: Flag])[]): void {
    this.entry.writeInt32LE(
      raised.reduce((bits, [source, flag]) => bits | bitOf(source, flag), 0),
      0,
    );
    writeSync(this.fd, this.entry, 0, 4, this.index * LINE_LENGTH + FLAGS_AT);
  }

  /** As of the last look. */
  isFlaggedElsewhere(source: string, flag: Flag): boolean {
    for (let worker = 0; worker < this.workers; worker++) {
      const bits = worker === this.index ? 0 : this.header.readInt32LE(worker * LINE_LENGTH + FLAGS_AT);
      if (bits !== 0 && bits & bitOf(source, flag)) return true;
    }
    return false;
  }

  private look(): Buffer {
    readSync(this.fd, this.header, 0, this.header.length, 0);
    return this.header;
  }

  /** False if the entry has been overwritten, in whole or in part. */
  private hear(worker: number, number: number, onWrite: OnWrite): boolean {
    const { entry } = this;
    readSync(this.fd, entry, 0, ENTRY_LENGTH, this.placeOf(worker, number));
    if (entry.readUInt32LE(0) !== number || entry.readUInt32LE(SEAL_AT) !== number) return false;
    const text = entry.toString('utf8', TEXT_AT, TEXT_AT + entry.readUInt8(TEXT_AT - 1));
    const [source, notice]: [string | null, Write | Correction] = JSON.parse(text);
    onWrite(source ?? undefined, worker, notice.type === 'write' ? { ...notice, at: processTime(notice.at) } : notice);
    return true;
  }

  private placeOf(worker: number, number: number): number {
    return this.workers * LINE_LENGTH + (worker * RING_ENTRIES + (number % RING_ENTRIES)) * ENTRY_LENGTH;
  }
}
