// Reading and writing the protocol's basic types within one payload.

import { uint16At, uint32At } from './bytes.js';

const NULL_MARKER = 0xfb;
const TWO_BYTES = 0xfc;
const THREE_BYTES = 0xfd;
const EIGHT_BYTES = 0xfe;

export class MalformedPacket extends Error {}

/** What it returns are views of the buffer, not copies. */
export class PayloadReader {
  constructor(
    readonly buffer: Buffer,
    public position = 0,
    readonly end = buffer.length,
  ) {}

  get done(): boolean {
    return this.position >= this.end;
  }

  /** Moves past `length` bytes, and returns where they start. */
  skip(length: number): number {
    const start = this.position;
    if (start + length > this.end) throw new MalformedPacket('a packet ends in the middle of a field');
    this.position += length;
    return start;
  }

  uint8(): number {
    return this.buffer[this.skip(1)] as number;
  }

  uint16(): number {
    return uint16At(this.buffer, this.skip(2));
  }

  uint32(): number {
    return uint32At(this.buffer, this.skip(4));
  }

  /** Exact up to 2^53, which no length or count of rows reaches. */
  lengthEncoded(): number {
    const first = this.uint8();
    if (first < NULL_MARKER) return first;
    if (first === TWO_BYTES) return this.uint16();
    if (first === THREE_BYTES) return this.buffer.readUIntLE(this.skip(3), 3);
    if (first === EIGHT_BYTES) return this.uint32() + this.uint32() * 2 ** 32;
    throw new MalformedPacket('a packet has an invalid length');
  }

  bytes(length: number): Buffer {
    return this.buffer.subarray(this.skip(length), this.position);
  }

  lengthEncodedBytes(): Buffer {
    return this.bytes(this.lengthEncoded());
  }

  lengthEncodedText(encoding: BufferEncoding = 'latin1'): string {
    return this.buffer.toString(encoding, this.skip(this.lengthEncoded()), this.position);
  }

  /** One value of a text row. */
  cell(): Buffer | null {
    if (this.buffer[this.position] !== NULL_MARKER) return this.lengthEncodedBytes();
    this.skip(1);
    return null;
  }

  /** Some clients leave the terminator off a packet's last field. */
  nullTerminated(): Buffer {
    const found = this.buffer.indexOf(0, this.position);
    const bytes = this.bytes((found < 0 ? this.end : Math.min(found, this.end)) - this.position);
    if (!this.done) this.skip(1);
    return bytes;
  }

  rest(): Buffer {
    return this.bytes(this.end - this.position);
  }
}

/** Strings are written as UTF-8. */
export class PayloadWriter {
  private readonly parts: Uint8Array[] = [];

  uint8(value: number): this {
    return this.integer(value, 1);
  }

  uint16(value: number): this {
    return this.integer(value, 2);
  }

  uint32(value: number): this {
    return this.integer(value >>> 0, 4);
  }

  zeros(length: number): this {
    return this.bytes(Buffer.alloc(length));
  }

  lengthEncoded(value: number): this {
    if (value < NULL_MARKER) return this.uint8(value);
    if (value < 2 ** 16) return this.uint8(TWO_BYTES).uint16(value);
    if (value < 2 ** 24) return this.uint8(THREE_BYTES).integer(value, 3);
    return this.uint8(EIGHT_BYTES).integer(value, 6).uint16(0);
  }

  bytes(value: Uint8Array | string): this {
    this.parts.push(typeof value === 'string' ? Buffer.from(value) : value);
    return this;
  }

  lengthEncodedBytes(value: Uint8Array | string): this {
    return this.lengthEncoded(Buffer.byteLength(value)).bytes(value);
  }

  nullTerminated(value: Uint8Array | string): this {
    return this.bytes(value).uint8(0);
  }

  finish(): Buffer {
    return Buffer.concat(this.parts);
  }

  private integer(value: number, length: number): this {
    const bytes = Buffer.allocUnsafe(length);
    bytes.writeUIntLE(value, 0, length);
    return this.bytes(bytes);
  }
}
