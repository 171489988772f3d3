// Copies and integers for the data path. For the few bytes of a typical packet, Buffer's own methods spend longer on
// checking their arguments and entering the runtime than on the work.

// Node's global `Buffer` is a getter.
import { Buffer } from 'node:buffer';

/** Up to this length, a loop beats Buffer.copy. */
const SHORT_COPY = 256;

export function copyInto(target: Buffer, at: number, source: Buffer, start: number, end: number): void {
  if (end - start > SHORT_COPY) source.copy(target, at, start, end);
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++] as number;
}

export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  copyInto(copy, 0, bytes, start, end);
  return copy;
}

/** Whether all of `expected` stands at this place. */
export function hasAt(bytes: Buffer, at: number, expected: Buffer): boolean {
  for (let i = 0; i < expected.length; i++) if (bytes[at + i] !== expected[i]) return false;
  return true;
}

export function uint16At(bytes: Buffer, at: number): number {
  return (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
}

export function uint32At(bytes: Buffer, at: number): number {
  return (uint16At(bytes, at) | (uint16At(bytes, at + 2) << 16)) >>> 0;
}

export function setUint16(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
}

export function setUint32(bytes: Buffer, at: number, value: number): void {
  setUint16(bytes, at, value);
  setUint16(bytes, at + 2, value >> 16);
}
