// A proxy's status as tables for a terminal.

import type { Overview, SourceView } from '../admin/overview.js';
import type { ClientList } from '../admin/routes/clients.js';
import type { DigestList } from '../admin/routes/digests.js';

export interface Status extends Overview {
  readonly digests: DigestList['digests'];
  readonly pinned_clients: ClientList['clients'];
}

/** A column of numbers stands to the right, and one whose cells are all null is left out. */
type Cell = string | number | null;
type Columns<Row> = Readonly<Record<string, (row: Row) => Cell>>;

const STATEMENT_WIDTH = 70;
const TOP_REASONS = 5;

export function formatStatus(status: Status): string {
  const { sources, statements, digests, pinned_clients } = status;
  const reasons = table(statements.primary_reasons.slice(0, TOP_REASONS), {
    'On the primary for': ({ reason }) => reason,
    Statements: ({ count }) => count,
    '% of all': ({ count }) => percent(count / statements.total),
    Meaning: ({ meaning }) => meaning,
  });
  const costliest = table(digests, {
    Count: ({ count }) => count,
    Errors: ({ errors }) => errors,
    'Total ms': ({ total_ms }) => Math.round(total_ms),
    'p99 ms': ({ p99_ms }) => p99_ms,
    Route: ({ routes: [main] }) => `${main?.route} (${main?.reason})`,
    Statement: ({ text }) => (text.length > STATEMENT_WIDTH ? `${text.slice(0, STATEMENT_WIDTH - 1)}…` : text),
  });
  const pinned = table(pinned_clients, {
    'Pinned client': ({ id }) => String(id),
    User: ({ user }) => user,
    Address: ({ address }) => address ?? 'socket',
    State: ({ state }) => state,
    'Pinned by': ({ pins }) => pins.join(', '),
    'Transaction s': ({ transaction_seconds }) => transaction_seconds,
  });
  return [summary(status), ...sources.map(sourceTable), reasons, costliest, pinned].filter(Boolean).join('\n\n');
}

function summary({ version, ready, started_at, workers, clients, statements }: Status): string {
  const { total, offload, errors, p50_ms, p99_ms } = statements;
  const traffic = offload === null ? '' : `, ${percent(offload)}% off the primary, p50 ${p50_ms} ms, p99 ${p99_ms} ms`;
  return [
    `Sluice ${version}: ${ready ? 'ready' : 'NOT READY'}, started ${started_at.replace(/\.\d+/, '')}`,
    `Workers     ${workers}`,
    `Clients     ${clients.connected}, ${clients.pinned} pinned`,
    `Statements  ${total}${traffic}`,
    `Errors      ${errors}`,
  ].join('\n');
}

function sourceTable(source: SourceView): string {
  const { name, writable, paused, problem, held, consistency, failovers, transactions, servers } = source;
  const notes = [
    writable ? 'writable' : `NOT WRITABLE (${problem})`,
    paused && `WRITES PAUSED (${held} held)`,
    `${consistency} consistency`,
    `failovers: ${failovers}`,
  ];
  const rows = table(servers, {
    Server: ({ name }) => name,
    Role: ({ role }) => role,
    State: ({ state }) => state,
    'Lag s': ({ lag_seconds }) => lag_seconds,
    Reads: ({ reads }) => reads,
    Writes: ({ writes }) => writes,
    'In use': ({ pool }) => pool.in_use,
    Idle: ({ pool }) => pool.idle,
    Max: ({ pool }) => pool.max,
    Waiting: ({ pool }) => pool.waiting,
    Problem: ({ problem }) => problem,
  });
  // A proxy of an earlier release says nothing of transactions.
  const { notes: remarks = [], applier_blockers: blockers = [] } = transactions ?? {};
  const warnings = blockers.map(
    ({ client, user, server, seconds }) =>
      `REPLICATION WAITS on ${server} for the transaction of client ${client} (${user}), open for ${seconds} s`,
  );
  const heading = `Source ${name}: ${notes.filter(Boolean).join(', ')}`;
  return [printable(heading), rows, ...[...warnings, ...remarks].map(printable)].join('\n');
}

function table<Row>(rows: readonly Row[], columns: Columns<Row>): string {
  if (rows.length === 0) return '';
  const padded = Object.entries(columns).flatMap(([heading, read]) => {
    const cells = rows.map(read);
    if (cells.every((cell) => cell === null)) return [];
    const texts = [heading, ...cells.map((cell) => printable(String(cell ?? '')))];
    const width = Math.max(...texts.map(({ length }) => length));
    const isNumeric = cells.some((cell) => typeof cell === 'number');
    return [texts.map((text) => (isNumeric ? text.padStart(width) : text.padEnd(width)))];
  });
  const line = (index: number): string => padded.map((column) => column[index]).join('  ');
  return Array.from({ length: rows.length + 1 }, (_, index) => line(index).trimEnd()).join('\n');
}

/** Names in SQL may hold control characters, which a terminal would obey. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\ufffd');
}

function percent(share: number): number {
  return Math.round(share * 1000) / 10;
}
