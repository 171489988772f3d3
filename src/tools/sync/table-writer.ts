// Writes rows to one table in batches. One is built while the last is being inserted, and none waits behind those two.

import { HEADER_LENGTH } from '../../protocol/constants.js';
import { PayloadReader } from '../../protocol/payload.js';
import { identifier } from '../check/privileges.js';
import { Batch, type Frame, putEscaped } from './batch.js';
import type { Column } from './catalog.js';
import { type Channel, LENIENT_MODE, ServerFailure, STRICT_MODE } from './channel.js';
import { exactJson } from './json-numbers.js';
import type { TablePlan } from './plan.js';
import { type Carrier, carrierOf, literalOf } from './values.js';

const BATCH_BYTES = 1024 * 1024;
/** Room in a packet for the words around a piece of a value. */
const PIECE_MARGIN = 128;
/** Each piece makes the server copy all before it, so they are not smaller than they must be. */
const MAX_PIECE = 4 * 1024 * 1024;
const ER_DATA_OUT_OF_RANGE = 1690;
/** EXP overflows from here on. */
const OVERFLOW = 710;

export class TableWriter {
  written = 0;
  private readonly carriers: readonly Carrier[];
  private readonly frame: Frame;
  private readonly batch: Batch;
  private inserting: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly channel: Channel,
    private readonly plan: TablePlan,
    private readonly maxPacket: number,
  ) {
    const parsed = (column: Column): boolean =>
      channel.version.flavor === 'mysql' &&
      plan.compared.some(({ from, to }) => from === column && from.type === 'json' && to.type === 'json');
    this.carriers = plan.copied.map((column) => ({
      ...carrierOf(column),
      rewrite: parsed(column) ? exactJson : undefined,
    }));
    this.frame = frameOf(plan);
    this.batch = new Batch(this.frame, this.carriers, Math.min(BATCH_BYTES, maxPacket));
  }

  /** The columns to select for `write`. */
  get selection(): string {
    return this.carriers.map(({ expression }) => expression).join(', ') || 'NULL';
  }

  async write(rows: readonly Buffer[]): Promise<void> {
    for (const row of rows) {
      if (this.batch.add(row)) continue;
      await this.sendBatch();
      if (!this.batch.add(row)) await this.writeLarge(row);
    }
    this.written += rows.length;
  }

  /** Returns when every row has been committed. */
  async flush(): Promise<void> {
    await this.sendBatch();
    await this.inserting;
  }

  private async sendBatch(): Promise<void> {
    await this.inserting;
    const { rows, lenient } = this.batch;
    if (rows === 0) return;
    const message = this.batch.take();
    this.inserting = this.insert(() => this.channel.send(message), lenient);
    // Its failure is met by whoever waits for it next.
    this.inserting.catch(() => {});
  }

  /** A row may be larger than a packet, so its long values go ahead, in pieces, into variables. */
  private async writeLarge(row: Buffer): Promise<void> {
    await this.inserting;
    const reader = new PayloadReader(row, HEADER_LENGTH);
    const values: string[] = [];
    const variables: string[] = [];
    for (const [index, carrier] of this.carriers.entries()) {
      const cell = reader.cell();
      const expression = cell && carrier.rewrite?.(cell);
      // A variable would hold it as text. If it does not fit, verification shows what the text has lost.
      if (expression && expression.length + values.join().length < this.maxPacket * 0.9) {
        values.push(expression);
      } else if (cell && cell.length > PIECE_MARGIN && !carrier.marked) {
        variables.push(`@sluice_${index}`);
        await this.upload(`@sluice_${index}`, cell, index);
        values.push(`CONVERT(@sluice_${index} USING ${carrier.introducer?.slice(1) || 'utf8mb4'})`);
      } else {
        values.push(cell ? literalOf(carrier, cell) : 'NULL');
      }
    }
    const lenient = this.carriers.some(({ marked }, index) => marked && values[index] === '0');
    await this.insert(() => this.channel.run(`${this.frame.head}(${values.join()})${this.frame.tail}`), lenient);
    if (variables.length > 0) await this.channel.run(`SET ${variables.map((name) => `${name} = NULL`).join()}`);
  }

  private async upload(variable: string, value: Buffer, column: number): Promise<void> {
    if (value.length > this.maxPacket) {
      throw new Error(
        `a value of ${this.plan.copied[column]?.name} has ${value.length} bytes, but max_allowed_packet is ` +
          `${this.maxPacket} on ${this.channel.server}; raise it there`,
      );
    }
    const step = Math.min(value.length, MAX_PIECE, (this.maxPacket - PIECE_MARGIN) >> 1);
    const sql = Buffer.allocUnsafe(2 * step + PIECE_MARGIN);
    for (let start = 0; start < value.length; start += step) {
      const opening = sql.write(`SET ${variable} = CONCAT(${start === 0 ? '' : `${variable}, `}_binary'`);
      const end = putEscaped(value, start, Math.min(start + step, value.length), sql, opening);
      await this.channel.run(sql.subarray(0, end + sql.write("')", end)));
    }
  }

  private async insert(send: () => Promise<unknown>, lenient: boolean): Promise<void> {
    if (lenient) await this.channel.run(`SET sql_mode = '${LENIENT_MODE}'`);
    await send().catch((error) => {
      const overflowed = error instanceof ServerFailure && error.code === ER_DATA_OUT_OF_RANGE;
      if (!overflowed || !error.message.includes(`${OVERFLOW} + `)) throw error;
      throw new Error(
        'a row has the same unique value as another row of the target; remove that, or use --mode replace',
      );
    });
    if (lenient) await this.channel.run(`SET sql_mode = '${STRICT_MODE}'`);
  }
}

function frameOf({ path, copied, upsertKey }: TablePlan): Frame {
  const names = copied.map(({ name }) => identifier(name));
  const head = `INSERT INTO ${path} (${names.join()}) VALUES `;
  if (!upsertKey) return { head, tail: '' };
  // A clash on another unique key would overwrite an unrelated row. An expression cannot raise an error, except by
  // overflowing; it names a column so that the server cannot work it out ahead.
  const key = upsertKey.map(({ name }) => identifier(name));
  const sameRow = key.map((name) => `${name} = VALUES(${name})`).join(' AND ');
  const guard = `${key[0]} = IF(${sameRow} OR EXP(${OVERFLOW} + LENGTH(${key[0]})), VALUES(${key[0]}), ${key[0]})`;
  const others = names.filter((name) => name !== key[0]).map((name) => `${name} = VALUES(${name})`);
  return { head, tail: ` ON DUPLICATE KEY UPDATE ${[guard, ...others].join()}` };
}
