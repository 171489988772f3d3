// The OK packet, which under CLIENT_DEPRECATE_EOF also ends a result set.

import { EOF_HEADER, EOF_LENGTH, OK_HEADER, SERVER_SESSION_STATE_CHANGED } from './constants.js';
import { PayloadReader, PayloadWriter } from './payload.js';

/** A view of a server's packet, valid only while its buffer is. */
export class OkPacket {
  readonly endsResultSet: boolean;
  readonly affectedRows: number = 0;
  readonly hasInsertId: boolean = false;
  readonly status: number;
  readonly warnings: number;
  /** Where the status flags start. The warnings follow, then the info text with its length. */
  readonly statusAt: number;
  readonly infoEnd: number;
  /** Where the session trackers' reports start; they run to `end`. */
  readonly reportsAt: number;

  constructor(
    readonly bytes: Buffer,
    readonly start: number,
    readonly end: number,
  ) {
    const reader = new PayloadReader(bytes, start, end);
    this.endsResultSet = reader.uint8() === EOF_HEADER;
    this.infoEnd = end;
    this.reportsAt = end;
    if (this.endsResultSet && end - start === EOF_LENGTH) {
      this.warnings = reader.uint16();
      this.statusAt = reader.position;
      this.status = reader.uint16();
      return;
    }
    this.affectedRows = reader.lengthEncoded();
    this.hasInsertId = reader.lengthEncoded() !== 0;
    this.statusAt = reader.position;
    this.status = reader.uint16();
    this.warnings = reader.uint16();
    if (this.status & SERVER_SESSION_STATE_CHANGED && !reader.done) {
      reader.skip(reader.lengthEncoded());
      this.infoEnd = reader.position;
      // In a schema whose character set is UCS-2, UTF-16 or UTF-32, MariaDB pads the length of the reports.
      while (!reader.done && reader.lengthEncoded() === 0);
      this.reportsAt = reader.position;
    }
  }

  get hasReports(): boolean {
    return this.reportsAt < this.end;
  }
}

export interface OkFields {
  readonly status: number;
  readonly info?: Buffer | undefined;
  readonly reports?: Buffer | undefined;
}

export function encodeOk({ status, info, reports }: OkFields, header = OK_HEADER): Buffer {
  const flags = reports ? status | SERVER_SESSION_STATE_CHANGED : status;
  const payload = new PayloadWriter().uint8(header).lengthEncoded(0).lengthEncoded(0).uint16(flags).uint16(0);
  if (info || reports) payload.lengthEncodedBytes(info ?? '');
  if (reports) payload.lengthEncodedBytes(reports);
  return payload.finish();
}

export function encodeEof(status: number): Buffer {
  return new PayloadWriter().uint8(EOF_HEADER).uint16(0).uint16(status).finish();
}
