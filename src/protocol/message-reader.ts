// Joins bytes, however they were split, into messages.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { ByteQueue } from './byte-queue.js';
import { HEADER_LENGTH, MAX_PAYLOAD_LENGTH } from './constants.js';
import { ER_NET_PACKET_TOO_LARGE, sluiceError } from './errors.js';
import { payloadLengthAt } from './framing.js';

/** Copying this much takes about a millisecond. */
const SLICE_BYTES = 1024 * 1024;
const MIN_PIECE_BYTES = 16 * 1024;

/** A message that is too large to be copied in one turn of the event loop. */
interface LargeMessage {
  readonly pieces: Buffer[];
  length: number;
  /** What is still to come of the current packet. */
  missing: number;
  isLastPacket: boolean;
}

export class MessageReader {
  readonly queue = new ByteQueue();
  /** The sequence ids of the first and the last packet of the latest message. */
  firstSequence = 0;
  lastSequence = 0;
  /** A large message has arrived, and `next` gives it after `onJoined`. */
  isJoining = false;
  private large: LargeMessage | undefined;
  private joined: Buffer | undefined;

  /**
   * `limit` is the size of the largest payload to accept, and `limitName` the setting that it comes from. Without
   * `onJoined`, a large message is joined at once.
   */
  constructor(
    public limit: number,
    public limitName = 'the limit',
    private readonly onJoined?: () => void,
  ) {}

  next(): Buffer | undefined {
    const { queue } = this;
    if (this.large || this.isJoining) return this.nextLarge();
    if (queue.length < HEADER_LENGTH) return undefined;
    const length = this.lengthAhead(0);
    if (length > SLICE_BYTES) {
      this.firstSequence = queue.peek(HEADER_LENGTH)[3] as number;
      this.large = { pieces: [], length: 0, missing: 0, isLastPacket: false };
      return this.nextLarge();
    }
    if (queue.length < HEADER_LENGTH + length) return undefined;
    const packet = queue.take(HEADER_LENGTH + length);
    this.firstSequence = this.lastSequence = packet[3] as number;
    return packet;
  }

  private lengthAhead(before: number): number {
    const header = this.queue.peek(HEADER_LENGTH);
    const length = payloadLengthAt(header, 0);
    if (before + length <= this.limit) return length;
    this.lastSequence = header[3] as number;
    throw sluiceError(`got a packet bigger than ${this.limitName} (${this.limit} bytes)`, ER_NET_PACKET_TOO_LARGE);
  }

  private nextLarge(): Buffer | undefined {
    const { large, joined, onJoined } = this;
    if (!large) {
      this.isJoining = !joined;
      this.joined = undefined;
      return joined;
    }
    if (!this.gather(large)) return undefined;
    this.large = undefined;
    if (!onJoined) return Buffer.concat([Buffer.alloc(HEADER_LENGTH), ...large.pieces]);
    this.isJoining = true;
    void joinInSlices(large).then((message) => {
      this.joined = message;
      onJoined();
    });
    return undefined;
  }

  /** Returns whether all of it has arrived. */
  private gather(large: LargeMessage): boolean {
    const { queue } = this;
    while (large.missing > 0 || !large.isLastPacket) {
      if (queue.length < (large.missing > 0 ? 1 : HEADER_LENGTH)) return false;
      if (large.missing === 0) {
        large.missing = this.lengthAhead(large.length);
        large.isLastPacket = large.missing < MAX_PAYLOAD_LENGTH;
        this.lastSequence = queue.take(HEADER_LENGTH)[3] as number;
        continue;
      }
      // A trickle of bytes is left to the queue, which merges it.
      if (queue.length < Math.min(large.missing, MIN_PIECE_BYTES)) return false;
      const piece = queue.takePiece(Math.min(large.missing, SLICE_BYTES));
      large.pieces.push(piece);
      large.length += piece.length;
      large.missing -= piece.length;
    }
    return true;
  }
}

async function joinInSlices({ pieces, length }: LargeMessage): Promise<Buffer> {
  const message = Buffer.allocUnsafeSlow(HEADER_LENGTH + length);
  let [at, sliceEnd] = [HEADER_LENGTH, 0];
  pieces.reverse();
  for (let piece = pieces.pop(); piece; piece = pieces.pop()) {
    if (at >= sliceEnd) {
      await nextTurn();
      sliceEnd = at + SLICE_BYTES;
    }
    at += piece.copy(message, at);
  }
  return message;
}
