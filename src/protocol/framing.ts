// Messages and the packets that carry them.
//
// A message is a payload of any size behind four bytes of room for a header. Nearly every message fits one packet,
// and then goes from one socket to the other as it is.

import { HEADER_LENGTH, MAX_PAYLOAD_LENGTH } from './constants.js';

const NO_HEADER = Buffer.alloc(HEADER_LENGTH);

export function messageOf(...parts: Uint8Array[]): Buffer {
  return Buffer.concat([NO_HEADER, ...parts]);
}

/** A string argument holds its bytes one to a character. */
export function commandMessage(command: number, argument: Buffer | string = ''): Buffer {
  return messageOf(Uint8Array.of(command), typeof argument === 'string' ? Buffer.from(argument, 'latin1') : argument);
}

export function payloadOf(message: Buffer): Buffer {
  return message.subarray(HEADER_LENGTH);
}

export function payloadLengthAt(bytes: Buffer, at: number): number {
  return (bytes[at] as number) | ((bytes[at + 1] as number) << 8) | ((bytes[at + 2] as number) << 16);
}

export function writeHeader(bytes: Buffer, at: number, length: number, sequence: number): void {
  bytes[at] = length;
  bytes[at + 1] = length >> 8;
  bytes[at + 2] = length >> 16;
  bytes[at + 3] = sequence;
}

/** Writes a message as packets numbered from `sequence`, and returns the number that comes next. */
export function writeMessage(target: { lend(bytes: Buffer): unknown }, message: Buffer, sequence: number): number {
  if (message.length - HEADER_LENGTH < MAX_PAYLOAD_LENGTH) {
    writeHeader(message, 0, message.length - HEADER_LENGTH, sequence);
    target.lend(message);
    return sequence + 1;
  }
  let next = sequence;
  for (let start = HEADER_LENGTH; start <= message.length; start += MAX_PAYLOAD_LENGTH) {
    const part = message.subarray(start, start + MAX_PAYLOAD_LENGTH);
    const header = Buffer.allocUnsafe(HEADER_LENGTH);
    writeHeader(header, 0, part.length, next++);
    target.lend(header);
    if (part.length > 0) target.lend(part);
  }
  return next;
}
