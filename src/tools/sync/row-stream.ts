// Reads a result of any size, and stops reading the socket whenever rows are waiting to be taken.

import type { ServerLink } from '../../pool/link.js';
import { Reply } from '../../pool/reply.js';
import { copyOf } from '../../protocol/bytes.js';
import { MessageReader } from '../../protocol/message-reader.js';

const WAITING_BYTES = 256 * 1024;

class RowStream extends Reply {
  ended = false;
  waiting: Buffer[] = [];
  wake: () => void = () => {};
  private waitingBytes = 0;
  private reader: MessageReader | undefined;

  constructor(private readonly link: ServerLink) {
    super('results', () => {
      this.ended = true;
      this.wake();
    });
  }

  override rowsStart(): void {
    this.reader = new MessageReader(Number.POSITIVE_INFINITY);
  }

  override packets(bytes: Buffer, start: number, end: number): void {
    const { reader } = this;
    reader?.queue.push(copyOf(bytes, start, end));
    for (let row = reader?.next(); row; row = reader?.next()) {
      this.waiting.push(row);
      this.waitingBytes += row.length;
    }
    if (this.waitingBytes >= WAITING_BYTES) this.link.pause();
    if (this.waiting.length > 0) this.wake();
  }

  take(): Buffer[] {
    const rows = this.waiting;
    this.waiting = [];
    this.waitingBytes = 0;
    this.link.resume();
    return rows;
  }
}

export async function* streamRows(link: ServerLink, query: Buffer): AsyncGenerator<Buffer[]> {
  const stream = new RowStream(link);
  link.send(query, stream);
  try {
    while (!stream.ended || stream.waiting.length > 0) {
      if (stream.waiting.length > 0) yield stream.take();
      else await new Promise<void>((resolve) => (stream.wake = resolve));
    }
  } finally {
    if (!stream.ended) link.destroy('its result was abandoned');
  }
  if (stream.failure) throw stream.failure;
}
