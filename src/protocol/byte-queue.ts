// Bytes that have arrived and wait to be read, joined only when a reader needs them in one piece.

const EMPTY = Buffer.alloc(0);
/** Chunks smaller than this are merged as they come, so that a trickle of bytes does not cost an object each. */
const SMALL_CHUNK = 512;

export class ByteQueue {
  length = 0;
  private head: Buffer = EMPTY;
  private tail: Buffer[] = [];

  /** Keeps `chunk`, which must not change afterwards. */
  push(chunk: Buffer): void {
    if (this.length === 0) this.head = chunk;
    else this.append(chunk);
    this.length += chunk.length;
  }

  /** Returns a buffer that starts with the next `count` bytes, which must have arrived. */
  peek(count: number): Buffer {
    if (this.head.length < count) {
      let [chunks, length] = [0, this.head.length];
      while (length < count) length += (this.tail[chunks++] as Buffer).length;
      this.head = Buffer.concat([this.head, ...this.tail.splice(0, chunks)], length);
    }
    return this.head;
  }

  take(count: number): Buffer {
    const head = this.peek(count);
    this.length -= count;
    if (head.length === count) {
      this.head = (this.length > 0 && this.tail.shift()) || EMPTY;
      return head;
    }
    this.head = head.subarray(count);
    return head.subarray(0, count);
  }

  /** Up to `count` bytes, as far as they lie in one piece. It copies nothing. */
  takePiece(count: number): Buffer {
    return this.take(Math.min(count, this.head.length));
  }

  private append(chunk: Buffer): void {
    const last = this.tail.at(-1);
    if (last && last.length + chunk.length < SMALL_CHUNK) this.tail.splice(-1, 1, Buffer.concat([last, chunk]));
    else this.tail.push(chunk);
  }
}
