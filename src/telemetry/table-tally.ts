// Counts by table and cause, for the tables that count most.

const MAX_TABLES = 200;

/** `written`: no replica had the last write. `unknown`: nor is it known what the table depends on. */
export type TableCause = 'written' | 'unknown' | 'table_engine' | 'view';
export type TableCounts = Record<string, Partial<Record<TableCause, number>>>;

/** Stands for writes that count for all tables. */
export const ALL_TABLES = '*';

export class TableTally {
  private readonly counts = new Map<string, { total: number; readonly causes: TableCounts[string] }>();

  add(table: string, cause: TableCause): void {
    if (this.counts.size >= MAX_TABLES && !this.counts.has(table)) this.dropLesserHalf();
    const count = this.counts.get(table) ?? { total: 0, causes: {} };
    count.total++;
    count.causes[cause] = (count.causes[cause] ?? 0) + 1;
    this.counts.set(table, count);
  }

  report(): TableCounts {
    return Object.fromEntries([...this.counts].map(([table, { causes }]) => [table, { ...causes }]));
  }

  private dropLesserHalf(): void {
    const lesser = [...this.counts].sort(([, a], [, b]) => a.total - b.total).slice(0, MAX_TABLES / 2);
    for (const [table] of lesser) this.counts.delete(table);
  }
}
