// A hash of what a response tells a client: its rows, its counts of changed rows, its insert ids and its error.
// Column definitions, status flags and sequence ids are left out, since they differ between equal answers.

import { createHash } from 'node:crypto';
import { HEADER_LENGTH } from './constants.js';
import type { SqlError } from './errors.js';
import type { OkPacket } from './ok-packet.js';

export class Checksum {
  private readonly hash = createHash('sha256');
  private isInRows = false;
  /** How much of the current packet's header has been read, and how much of its payload has not. */
  private headerRead = 0;
  private payloadLeft = 0;

  rowsStart(): void {
    this.isInRows = true;
  }

  /** Takes packets in pieces of any size. */
  packets(bytes: Buffer, start: number, end: number): void {
    if (!this.isInRows) return;
    const copy = Buffer.from(bytes.subarray(start, end));
    for (let at = 0; at < copy.length; ) {
      if (this.headerRead < HEADER_LENGTH - 1) {
        this.payloadLeft += (copy[at++] as number) << (8 * this.headerRead++);
      } else if (this.headerRead === HEADER_LENGTH - 1) {
        // The sequence id.
        copy[at++] = 0;
        this.headerRead++;
      } else {
        const skipped = Math.min(this.payloadLeft, copy.length - at);
        at += skipped;
        this.payloadLeft -= skipped;
        if (this.payloadLeft === 0) this.headerRead = 0;
      }
    }
    this.hash.update(copy);
  }

  ok({ bytes, start, statusAt, infoEnd, endsResultSet }: OkPacket): void {
    this.isInRows = false;
    this.headerRead = this.payloadLeft = 0;
    this.hash.update(bytes.subarray(start, endsResultSet ? start + 1 : statusAt));
    // The info text, such as "Rows matched: 1", follows the flags, the warnings and its own length.
    if (!endsResultSet) this.hash.update(bytes.subarray(statusAt + 5, infoEnd));
  }

  error({ code }: SqlError): void {
    this.hash.update(`error ${code}`);
  }

  /** To be called once, when the response has ended. */
  digest(): string {
    return this.hash.digest('base64');
  }
}
