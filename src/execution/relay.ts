// Carries a server's response one way, into a sink, and shows each result to a tracker on the way.

import type { Exchange } from '../pool/link.js';
import type { Checksum } from '../protocol/checksum.js';
import type { SqlError } from '../protocol/errors.js';
import type { OkPacket } from '../protocol/ok-packet.js';
import { MalformedPacket } from '../protocol/payload.js';
import type { ResponseListener, ResponseShape } from '../protocol/response-reader.js';
import { type Report, readReports } from '../protocol/session-track.js';
import type { Prepared } from '../protocol/statement-packets.js';

/** Where a response goes. It collects what it is given, and passes that on at `flush` and `end`. */
export interface ResponseSink extends Omit<ResponseListener, 'ok'> {
  ok(ok: OkPacket, reports: readonly Report[]): void;
  /** The server has more to send. Returns whether anything was passed on. */
  flush(): boolean;
  /** `end` will be called in a later turn of the event loop. */
  holdBack(): void;
  /** A copy of what `holdBack` has kept. */
  readonly heldBack?: Buffer;
  end(): void;
  /** Drops what has not been passed on. */
  discard(): void;
}

export interface Tracker {
  readonly offersLocalFile: boolean;
  /** Whether this error calls for another attempt, and must be kept from the client. */
  callsForRetry(error: SqlError): boolean;
  /** An error, if the statement succeeded in a way that it would not have on the primary. */
  objectTo(ok: OkPacket, reports: readonly Report[]): SqlError | undefined;
  /** Returns an error if the client is to get one in place of the result's end. */
  noteResult(ok: OkPacket, rows: number, reports: readonly Report[]): SqlError | undefined;
  /** These two return what the client is to see. */
  noteError(error: SqlError): SqlError;
  notePrepared(prepared: Prepared): Prepared;
  /** Part of the response has left the sink. */
  noteAnswered(): void;
}

export interface Ending<T> {
  /** The whole response is in the sink. Before this returns, it has to call the sink's `end` or `holdBack`. */
  complete(tracker: T, sink: ResponseSink): void;
  recover(tracker: T, cause: unknown): void;
}

const NO_REPORTS: readonly Report[] = [];

export class Relay<T extends Tracker> implements Exchange {
  readonly column: ResponseListener['column'];
  readonly row: ResponseListener['row'];
  /** The rest of the response is read and dropped, and then the attempt fails with this. */
  private retryAfter: SqlError | undefined;

  constructor(
    readonly shape: ResponseShape,
    private readonly tracker: T,
    private readonly sink: ResponseSink,
    private readonly ending: Ending<T>,
    private readonly checksum?: Checksum,
  ) {
    this.column = sink.column;
    this.row = sink.row;
  }

  get sequence(): number {
    return this.sink.sequence;
  }

  set sequence(next: number) {
    this.sink.sequence = next;
  }

  packets(bytes: Buffer, start: number, end: number): void {
    this.checksum?.packets(bytes, start, end);
    this.sink.packets(bytes, start, end);
  }

  definitionsEnd(rowsFollow: boolean): void {
    this.sink.definitionsEnd(rowsFollow);
  }

  rowsStart(): void {
    this.checksum?.rowsStart();
    this.sink.rowsStart();
  }

  ok(ok: OkPacket, rows: number): void {
    const { tracker } = this;
    const reports = ok.hasReports ? readReports(ok) : NO_REPORTS;
    const objection = reports.length > 0 ? tracker.objectTo(ok, reports) : undefined;
    if (objection && tracker.callsForRetry(objection)) this.retryAfter = objection;
    if (this.retryAfter) return;
    this.checksum?.ok(ok);
    const error = tracker.noteResult(ok, rows, reports);
    if (error) this.error(error);
    else this.sink.ok(ok, reports);
  }

  error(error: SqlError): void {
    if (this.retryAfter) return;
    this.checksum?.error(error);
    if (this.tracker.callsForRetry(error)) this.retryAfter = error;
    else this.sink.error(this.tracker.noteError(error));
  }

  prepared(prepared: Prepared): void {
    this.sink.prepared(this.tracker.notePrepared(prepared));
  }

  localFile(payload: Buffer, sequence: number): void {
    // A server, or whoever poses as one, could otherwise read any file of the client's.
    if (!this.tracker.offersLocalFile)
      throw new MalformedPacket('it asks for a local file, which the statement did not offer');
    this.sink.localFile(payload, sequence);
  }

  paused(): void {
    if (this.retryAfter) this.sink.discard();
    else if (this.sink.flush()) this.tracker.noteAnswered();
  }

  finished(): void {
    if (this.retryAfter) return this.lost(this.retryAfter);
    try {
      this.ending.complete(this.tracker, this.sink);
    } catch (fault) {
      this.lost(fault);
    }
  }

  lost(cause: unknown): void {
    this.sink.discard();
    this.ending.recover(this.tracker, cause);
  }
}
