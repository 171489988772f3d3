// The zlib layer that CLIENT_COMPRESS puts under the packets.

import { deflateSync, inflateSync } from 'node:zlib';
import { ByteQueue } from './byte-queue.js';
import { ER_NET_PACKET_TOO_LARGE, ER_NET_UNCOMPRESS_ERROR, sluiceError } from './errors.js';
import { payloadLengthAt, writeHeader } from './framing.js';

const FRAME_HEADER_LENGTH = 7;
/** Servers do not compress less than this either. */
const MIN_COMPRESS_LENGTH = 50;
/** Bounds the time for which one call into zlib holds up every other client. */
const MAX_FRAME_LENGTH = 1024 * 1024;

export class Compression {
  readonly queue = new ByteQueue();
  /** Frames are numbered apart from packets. An answer goes on from the last frame that was read. */
  sequence = 0;

  /** `limit` is the most that one frame may inflate to. */
  constructor(private readonly limit: number) {}

  /** Inflates one frame, if a whole one has arrived. */
  next(): Buffer | undefined {
    if (this.queue.length < FRAME_HEADER_LENGTH) return undefined;
    const header = this.queue.peek(FRAME_HEADER_LENGTH);
    const length = payloadLengthAt(header, 0);
    const inflatedLength = payloadLengthAt(header, 4);
    const tooLarge = Math.max(length, inflatedLength) > this.limit;
    if (!tooLarge && this.queue.length < FRAME_HEADER_LENGTH + length) return undefined;
    this.sequence = (header[3] as number) + 1;
    if (tooLarge) {
      const message = `a compressed frame is larger than limits.decompressed_size (${this.limit} bytes)`;
      throw sluiceError(message, ER_NET_PACKET_TOO_LARGE);
    }
    const body = this.queue.take(FRAME_HEADER_LENGTH + length).subarray(FRAME_HEADER_LENGTH);
    return inflatedLength === 0 ? body : inflate(body, inflatedLength);
  }

  compress(bytes: Buffer): Buffer {
    const parts: Buffer[] = [];
    for (let start = 0; start < bytes.length; start += MAX_FRAME_LENGTH) {
      const plain = bytes.subarray(start, start + MAX_FRAME_LENGTH);
      const deflated = plain.length < MIN_COMPRESS_LENGTH ? plain : deflateSync(plain, { level: 1 });
      const body = deflated.length < plain.length ? deflated : plain;
      const header = Buffer.allocUnsafe(FRAME_HEADER_LENGTH);
      writeHeader(header, 0, body.length, this.sequence++);
      header.writeUIntLE(body === plain ? 0 : plain.length, 4, 3);
      parts.push(header, body);
    }
    return Buffer.concat(parts);
  }
}

function inflate(body: Buffer, length: number): Buffer {
  let cause = 'it is shorter than its header says';
  try {
    const inflated = inflateSync(body, { maxOutputLength: length });
    if (inflated.length === length) return inflated;
  } catch (error) {
    cause = error instanceof RangeError ? 'it is longer than its header says' : (error as Error).message;
  }
  throw sluiceError(`cannot inflate a compressed frame: ${cause}`, ER_NET_UNCOMPRESS_ERROR);
}
