// Passes a server's response on to the client. Rows go through as bytes; OK and EOF packets are rewritten to what the
// client negotiated, and every packet is renumbered.

import type { Exchange } from '../../backend/link.js';
import type { Tracking } from '../../backend/settings.js';
import { renameColumn } from '../../protocol/column.js';
import {
  CLIENT_DEPRECATE_EOF,
  CLIENT_SESSION_TRACK,
  SERVER_SESSION_STATE_CHANGED,
  SERVER_STATUS_CURSOR_EXISTS,
} from '../../protocol/constants.js';
import type { SqlError } from '../../protocol/errors.js';
import type { OkPacket } from '../../protocol/ok-packet.js';
import { OutputBuffer } from '../../protocol/output-buffer.js';
import { MalformedPacket, PayloadWriter } from '../../protocol/payload.js';
import type { ResponseShape } from '../../protocol/response-reader.js';
import { type Report, readReports } from '../../protocol/session-track.js';
import { asksForCursor, encodePrepared, type Prepared } from '../../protocol/statement-packets.js';
import { Trait } from '../../sql/facts.js';
import type { Hold } from '../state/hold.js';
import { ownStatusRow } from './identity.js';
import { noteError, noteResult } from './outcome.js';
import { exposedVariables } from './preparation.js';
import { beginsWritable, errorForClient, mayRetry, readOnlyRefusal } from './recovery.js';
import type { Request } from './request.js';
import { relayLocalFile } from './upload.js';

export interface Ending {
  /** `rest` holds the end of the response, and has to be emptied before returning. */
  complete(request: Request, hold: Hold, rest: OutputBuffer): void;
  recover(request: Request, error: unknown): void;
}

const NO_REPORTS: readonly Report[] = [];
const MOST_HELD_BACK = 1024 * 1024;

/** Every relay empties it before returning to the event loop, so one serves all. */
const sharedOutput = new OutputBuffer(72 * 1024);

export class Relay implements Exchange {
  sequence: number;
  readonly column: ((payload: Buffer) => void) | undefined;
  readonly row: ((payload: Buffer) => void) | undefined;
  private readonly output: OutputBuffer;
  private readonly wantsEof: boolean;
  /** The EOF between definitions and rows is due, unless a cursor's ending stands in for it. */
  private owesEof = false;
  /** Where that EOF is in the output. Its flags are known only when the rows have ended. */
  private eofAt = -1;
  private retryAfter: SqlError | undefined;

  constructor(
    private readonly request: Request,
    private readonly hold: Hold,
    readonly shape: ResponseShape,
    private readonly ending: Ending,
  ) {
    const { session, rewrite, task, facts } = request;
    this.sequence = session.link.sequence;
    this.wantsEof = !(session.flags & CLIENT_DEPRECATE_EOF);
    this.column = rewrite && ((payload) => this.packet(renameColumn(payload, rewrite.originalName)));
    const listsStatus = facts.traits & Trait.LISTS_STATUS && facts.statements.length === 1;
    this.row = listsStatus ? (payload) => this.packet(ownStatusRow(payload, request)) : undefined;
    // Clients learn from the first EOF that a result set holds OUT parameters, so such rows wait for their end.
    const holdsBack = this.wantsEof && task.type === 'execute' && facts.statements[0].kind === 'call';
    this.output = holdsBack ? new OutputBuffer(1024) : sharedOutput;
  }

  packets(bytes: Buffer, start: number, end: number): void {
    this.output.append(bytes, start, end);
  }

  definitionsEnd(rowsFollow: boolean): void {
    this.owesEof = this.wantsEof && rowsFollow;
    if (this.wantsEof && !rowsFollow) this.eof(this.request.client.status, 0);
  }

  rowsStart(): void {
    if (!this.owesEof) return;
    this.owesEof = false;
    this.eofAt = this.output.eof(this.sequence++);
  }

  ok(ok: OkPacket, rows: number): void {
    const { request, output } = this;
    const reports = ok.hasReports ? readReports(ok) : NO_REPORTS;
    if (
      reports.length > 0 &&
      beginsWritable(request, this.hold, ok.status, reports) &&
      mayRetry(request, readOnlyRefusal())
    ) {
      this.retryAfter = readOnlyRefusal();
    }
    if (this.retryAfter) return;
    const wanted =
      reports.length > 0 && request.session.flags & CLIENT_SESSION_TRACK ? this.wanted(reports) : NO_REPORTS;
    noteResult(request, this.hold, ok, rows, reports);
    const status = (ok.status & ~SERVER_SESSION_STATE_CHANGED) | request.session.moreResults;
    const isExecute = request.task.type === 'execute';
    // MariaDB also sets the flag while a routine has a cursor of its own open.
    if (!(status & SERVER_STATUS_CURSOR_EXISTS && isExecute && asksForCursor(request.message))) this.rowsStart();
    // A client that fetches rows one by one reads only the first EOF's count of warnings.
    if (this.eofAt >= 0) output.completeEof(this.eofAt, status, isExecute ? ok.warnings : 0);
    this.owesEof = false;
    this.eofAt = -1;
    // A SLEEP() that is killed returns as if it had slept.
    if (
      request.hasTimedOut &&
      ok.endsResultSet &&
      request.statement.kind === 'select' &&
      request.facts.statements.length === 1
    ) {
      return this.error(request.interruption as SqlError);
    }
    const flags = wanted.length > 0 ? status | SERVER_SESSION_STATE_CHANGED : status;
    if (ok.endsResultSet && this.wantsEof) return this.eof(flags, ok.warnings);

    const at = output.openPacket();
    output.append(ok.bytes, ok.start, ok.statusAt);
    output.uint16(flags);
    const repeatsCount = request.task.type === 'command' && request.syntax.server.flavor === 'mysql';
    output.uint16(repeatsCount ? request.client.leftovers.lastWarnings : ok.warnings);
    const infoAt = ok.statusAt + 4;
    // An empty info text is there only to make way for reports.
    if (wanted.length > 0 || ok.infoEnd > infoAt + 1) output.append(ok.bytes, infoAt, ok.infoEnd);
    if (wanted.length > 0) {
      const bytes = Buffer.concat(wanted.map(({ start, end }) => ok.bytes.subarray(start, end)));
      output.append(new PayloadWriter().lengthEncodedBytes(bytes).finish());
    }
    output.closePacket(at, this.sequence++);
  }

  error(error: SqlError): void {
    const { request, hold } = this;
    if (this.retryAfter) return;
    if (mayRetry(request, error)) {
      this.retryAfter = error;
      return;
    }
    noteError(request, hold, error);
    request.session.remainder = undefined;
    this.rowsStart();
    this.completeEofEarly();
    const answer = errorForClient(request, hold, error);
    request.session.services.traffic.errors.add(answer.code);
    this.packet(answer.encode());
  }

  prepared(prepared: Prepared): void {
    const { request, hold } = this;
    if (request.task.type !== 'prepare') return;
    request.client.leftovers.noteWarnings(hold.connection, request.statement, prepared.warnings);
    this.packet(encodePrepared({ ...prepared, id: request.task.register(prepared, hold, request.task.samples) }));
  }

  localFile(payload: Buffer, sequence: number): void {
    const { request, hold } = this;
    // A server, or whoever poses as one, could otherwise read any file of the client's.
    if (!(request.statement.traits & Trait.LOCAL_FILE)) {
      throw new MalformedPacket('it asks for a local file, which the statement did not offer');
    }
    this.packet(payload);
    relayLocalFile(request.session, hold.connection.link, sequence + 1, (next) => {
      this.sequence = next;
    });
  }

  paused(): void {
    const { output } = this;
    if (this.retryAfter) output.length = 0;
    if (output !== sharedOutput && this.eofAt >= 0 && output.length < MOST_HELD_BACK) return;
    this.flush();
    if (this.request.session.link.isBehind) this.hold.connection.link.pause();
  }

  finished(): void {
    if (this.retryAfter) return this.lost(this.retryAfter);
    this.request.session.link.sequence = this.sequence;
    try {
      this.ending.complete(this.request, this.hold, this.output);
    } catch (fault) {
      this.request.isSent = true;
      this.lost(fault);
    }
  }

  lost(cause: unknown): void {
    this.output.length = 0;
    this.ending.recover(this.request, cause);
  }

  private flush(): void {
    if (this.output.length === 0) return;
    this.completeEofEarly();
    this.request.isAnswering = true;
    this.request.session.link.flush(this.output);
  }

  /** For rows whose end is still to come, or is an error. */
  private completeEofEarly(): void {
    if (this.eofAt >= 0) this.output.completeEof(this.eofAt, this.request.client.status, 0);
    this.eofAt = -1;
  }

  private packet(payload: Buffer): void {
    const at = this.output.openPacket();
    this.output.append(payload);
    this.output.closePacket(at, this.sequence++);
  }

  private eof(status: number, warnings: number): void {
    this.output.completeEof(this.output.eof(this.sequence++), status, warnings);
  }

  /** The reports that the client's own tracker settings ask for. */
  private wanted(reports: readonly Report[]): readonly Report[] {
    const { request, hold } = this;
    const tracking = request.settings?.tracking;
    const areClients = exposedVariables(request, hold)?.includes('session_track_schema');
    // A client that followed a redirect would go around the proxy.
    return reports.filter(
      (report) => report.name !== 'redirect_url' && (areClients || (tracking && isTracked(tracking, report))),
    );
  }
}

function isTracked(tracking: Tracking, { type, name }: Report): boolean {
  switch (type) {
    case 'variable':
      return tracking.variables.has(name) || tracking.variables.has('*');
    case 'state_change':
      return tracking.stateChange;
    case 'transaction_state':
      return tracking.transactionState;
    default:
      return tracking[type];
  }
}
