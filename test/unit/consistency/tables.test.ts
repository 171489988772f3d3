// The catalog, the write numbers of tables and the watch for DDL, with every step decided by the test.

import { afterEach, describe, expect, test, vi } from 'vitest';
import { Catalog, UNSEEN } from '../../../src/consistency/catalog.js';
import { DdlWatch } from '../../../src/consistency/ddl-watch.js';
import { slotOf, TableWrites } from '../../../src/consistency/table-writes.js';

afterEach(() => void vi.useRealTimers());

describe('the catalog', () => {
  const leadingTo = (...names) => {
    const tables = names.map((name) => ({ schema: 's', name }));
    return { reads: tables, writes: tables, writesWhenRead: false, primaryOnly: undefined };
  };

  test('follows a circle once, and is whole only while every definition is current', () => {
    const catalog = new Catalog();
    const [a, b] = ['a', 'b'].map((name) => catalog.table('s', name));
    const reach = () => [String(catalog.reachOf(a, 'reads').tables), catalog.reachOf(a, 'reads').isWhole];
    catalog.define(a, leadingTo('b'), catalog.epoch, 'app');
    expect(reach()).toEqual(['s.a,s.b', false]);
    catalog.define(b, leadingTo('a'), catalog.epoch, 'app');
    expect(reach()).toEqual(['s.a,s.b', true]);

    const askedIn = catalog.epoch;
    catalog.expire();
    for (const table of [a, b]) catalog.define(table, table.definition, askedIn, 'app');
    expect(reach()).toEqual(['s.a,s.b', false]);
  });

  test('goes by an outdated definition while it is read again, until it expires', () => {
    const catalog = new Catalog();
    const table = catalog.table('s', 'a');
    catalog.define(table, leadingTo(), catalog.epoch, 'app');
    catalog.outdate();
    expect(catalog.reachOf(table, 'reads')).toMatchObject({ isWhole: true, isDue: true });
    catalog.expireOutdated();
    expect(catalog.reachOf(table, 'reads')).toMatchObject({ isWhole: false, isDue: false });
  });

  test('asks each account once for what is hidden, and keeps what the one that sees most has told', () => {
    const catalog = new Catalog();
    const table = catalog.table('s', 'a');
    const wanted = () => ['narrow', 'wide'].filter((account) => catalog.wantsLookup(table, 'reads', account));
    catalog.define(table, UNSEEN, catalog.epoch, 'narrow');
    expect(wanted()).toEqual(['wide']);
    catalog.define(table, leadingTo(), catalog.epoch, 'wide');
    catalog.define(table, UNSEEN, catalog.epoch, 'third');
    expect([wanted(), catalog.reachOf(table, 'reads').isWhole]).toEqual([[], true]);
  });

  test('stays within its bound over 10,000 schemas, and forgets the oldest', () => {
    const catalog = new Catalog(1000);
    const first = catalog.table('s0', 't0');
    for (let schema = 0; schema < 10_000; schema++) {
      for (let table = 0; table < 7; table++) catalog.table(`s${schema}`, `t${table}`);
      expect(catalog.size).toBeLessThanOrEqual(1000);
    }
    expect(catalog.table('s0', 't0')).not.toBe(first);
    expect(catalog.table('s0', 't0').slot).toBe(first.slot);
  });
});

describe('write numbers', () => {
  test('names that a server may take for one share a slot', () => {
    expect(slotOf('Shop', 'İΣ')).toBe(slotOf('shop', 'iσ'));
    expect(slotOf('shop', 'a')).not.toBe(slotOf('shop', 'b'));
  });

  test('a pending write counts for all tables until its own worker names its tables', () => {
    const writes = new TableWrites();
    writes.recordPending(0, 5);
    writes.recordPending(1, 6);
    writes.resolve(1, [7]);
    expect([writes.floor, writes.lastTo(7)]).toEqual([5, 6]);
    writes.resolve(0, [8]);
    expect([writes.floor, writes.lastTo(8)]).toEqual([1, 5]);
    writes.recordPending(0, 9);
    writes.resolve(0, undefined);
    expect(writes.floor).toBe(9);
  });

  test("widening takes in one worker's writes", () => {
    const writes = new TableWrites();
    writes.record(0, 5, [7]);
    writes.record(1, 6, [8]);
    writes.widen(0);
    expect(writes.floor).toBe(5);
  });
});

describe('the watch for DDL', () => {
  function watching() {
    vi.useFakeTimers({ toFake: ['performance'] });
    const server = { rewirings: 0, replacements: 0, oldestStatementMs: -1, isDown: false, during: () => {} };
    const changes = [];
    const watch = new DdlWatch({
      fetch: async () => server.during() ?? (server.isDown ? undefined : { ...server }),
      looked: (change) => changes.push(change),
    });
    const look = async (changed = {}) => {
      Object.assign(server, changed);
      vi.advanceTimersByTime(750);
      await watch.look();
      return changes.splice(0).join();
    };
    return { watch, look, isTrusted: () => watch.isTrusted(performance.now()) };
  }

  test('has definitions read again for as long as DDL may be running, and once more', async () => {
    const { watch, look } = watching();
    await look();
    const seen = [await look(), await look({ rewirings: 1, oldestStatementMs: Infinity }), await look()];
    seen.push(await look({ oldestStatementMs: 2000 }), await look({ oldestStatementMs: 1000 }), await look());
    expect(seen).toEqual(['', 'rewired', 'possible', 'possible', 'possible', '']);
    expect(await look({ replacements: 1 })).toBe('possible');
    watch.doubt(false);
    expect(await look({ replacements: 2 })).toBe('replaced');
  });

  test('is not trusted two seconds after its last look, after a failed one, or by a look that began before a doubt', async () => {
    const { watch, look, isTrusted } = watching();
    await look();
    expect(isTrusted()).toBe(true);
    vi.advanceTimersByTime(2000);
    expect([await look({ isDown: true }), isTrusted()]).toEqual(['rewired', false]);
    await look({ isDown: false, during: () => watch.doubt(false) });
    expect(isTrusted()).toBe(false);
    await look({ during: () => {} });
    expect(isTrusted()).toBe(true);
  });
});
