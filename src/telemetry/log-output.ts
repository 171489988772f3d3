// Writes the log's lines to a descriptor, and never blocks or throws: what cannot be written or kept is dropped and counted.

import { constants, fstatSync, openSync, write, writeSync } from 'node:fs';

const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
const RETRY_MS = 20;
/** How long an exit waits for a reader that takes nothing. */
const MAX_FLUSH_MS = 1000;
const NEWLINE = 0x0a;

export class LogOutput {
  droppedLines = 0;
  /** Called with the number of lines that were dropped, once lines are written again. */
  onRecovery: (lines: number) => void = () => {};
  private readonly fd: number;
  /** A file cannot be written without blocking, so it is written by another thread. */
  private readonly isFile: boolean;
  private queue: Buffer[] = [];
  private queuedBytes = 0;
  private isBusy = false;
  private reportedLines = 0;

  /** A socket has to be non-blocking already. A pipe or a terminal is opened anew, since other processes may share its mode. */
  constructor(fd: number) {
    const stats = attempt(() => fstatSync(fd));
    const flags = constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
    const mayReopen = stats?.isFIFO() || stats?.isCharacterDevice();
    this.isFile = stats?.isFile() ?? false;
    this.fd = (mayReopen ? attempt(() => openSync(`/dev/fd/${fd}`, flags)) : undefined) ?? fd;
  }

  /** Takes whole lines. */
  write(text: string): void {
    const lines = Buffer.from(text);
    if (this.queuedBytes + lines.length > MAX_QUEUED_BYTES) {
      this.droppedLines += countLines(lines);
      return;
    }
    this.queue.push(lines);
    this.queuedBytes += lines.length;
    if (!this.isBusy) this.writeQueue();
  }

  /** For the process's exit. */
  flush(): void {
    const deadline = performance.now() + MAX_FLUSH_MS;
    while (this.queue.length > 0 && performance.now() < deadline) {
      if (!this.writeNow()) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
    }
  }

  private writeQueue(): void {
    this.isBusy = true;
    if (this.isFile && this.queue.length > 0) {
      const bytes = this.take();
      return write(this.fd, bytes, (error, count) => {
        this.settle(bytes, error ?? count);
        this.writeQueue();
      });
    }
    while (this.queue.length > 0) {
      if (!this.writeNow()) return void setTimeout(() => this.writeQueue(), RETRY_MS).unref();
    }
    this.isBusy = false;
  }

  /** False if the reader is behind. */
  private writeNow(): boolean {
    const bytes = this.take();
    let outcome: number | NodeJS.ErrnoException;
    try {
      outcome = writeSync(this.fd, bytes);
    } catch (error) {
      outcome = error as NodeJS.ErrnoException;
    }
    return this.settle(bytes, outcome);
  }

  private take(): Buffer {
    const { queue } = this;
    this.queue = [];
    return queue.length === 1 ? (queue[0] as Buffer) : Buffer.concat(queue);
  }

  private settle(bytes: Buffer, outcome: number | NodeJS.ErrnoException): boolean {
    if (typeof outcome !== 'number' && outcome.code !== 'EAGAIN') {
      this.queuedBytes -= bytes.length;
      this.droppedLines += countLines(bytes);
      return true;
    }
    const count = typeof outcome === 'number' ? outcome : 0;
    this.queuedBytes -= count;
    if (count < bytes.length) this.queue.unshift(bytes.subarray(count));
    else if (this.queue.length === 0) this.report();
    return count > 0;
  }

  private report(): void {
    const lines = this.droppedLines - this.reportedLines;
    this.reportedLines = this.droppedLines;
    if (lines > 0) this.onRecovery(lines);
  }
}

function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
