// Where the bytes for a client are put together, so that one read from a server becomes one write.

import { copyInto, setUint16 } from './bytes.js';
import { EOF_HEADER, EOF_LENGTH, HEADER_LENGTH } from './constants.js';
import { writeHeader } from './framing.js';

export class OutputBuffer {
  bytes: Buffer;
  length = 0;

  constructor(initialSize: number) {
    this.bytes = Buffer.allocUnsafeSlow(initialSize);
  }

  append(source: Buffer, start = 0, end = source.length): void {
    const at = this.reserve(end - start);
    copyInto(this.bytes, at, source, start, end);
  }

  uint16(value: number): void {
    const at = this.reserve(2);
    setUint16(this.bytes, at, value);
  }

  /** Adds an EOF packet, and returns its place for `completeEof`. */
  eof(sequence: number): number {
    const at = this.reserve(HEADER_LENGTH + EOF_LENGTH);
    writeHeader(this.bytes, at, EOF_LENGTH, sequence);
    this.bytes[at + HEADER_LENGTH] = EOF_HEADER;
    return at;
  }

  completeEof(at: number, status: number, warnings: number): void {
    setUint16(this.bytes, at + HEADER_LENGTH + 1, warnings);
    setUint16(this.bytes, at + HEADER_LENGTH + 3, status);
  }

  /** Leaves room for a header, and returns its place for `closePacket`. */
  openPacket(): number {
    return this.reserve(HEADER_LENGTH);
  }

  closePacket(at: number, sequence: number): void {
    writeHeader(this.bytes, at, this.length - at - HEADER_LENGTH, sequence);
  }

  /** Empties the buffer into one of its own, which can wait. */
  moveOut(): OutputBuffer {
    const copy = new OutputBuffer(this.length);
    copy.append(this.bytes, 0, this.length);
    this.length = 0;
    return copy;
  }

  private reserve(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.bytes.length) this.grow(at);
    return at;
  }

  private grow(used: number): void {
    const larger = Buffer.allocUnsafeSlow(this.length * 2);
    this.bytes.copy(larger, 0, 0, used);
    this.bytes = larger;
  }
}
