// The plan for a statement, by the state of its client and of the servers.

import { describe, expect, test } from 'vitest';
import { Settings } from '../../../src/pool/settings.js';
import { StartingValues } from '../../../src/pool/starting-values.js';
import { Balancer } from '../../../src/routing/balance.js';
import { PRIMARY } from '../../../src/routing/decide.js';
import { plainHints } from '../../../src/routing/router.js';
import { selectServer } from '../../../src/routing/select-server.js';
import { factsOf } from '../sql/syntaxes.js';

const READ = 'SELECT * FROM t';
const WRITE = 'UPDATE t SET v = 1';

/** Frozen, so that a plan which changed a server would throw. */
const server = (name, applied, more = {}) =>
  Object.freeze({
    name,
    weight: 1,
    load: 0,
    due: 0,
    refuses: () => false,
    ...more,
    server: { applied, tags: [], hasOtherSystemZone: false, ...more.server },
  });
const [primary, former, fresh, stale] = [
  server('primary', 9),
  server('former', 9),
  server('fresh', 5),
  server('stale', 4),
];

function settingsWith(changes = {}) {
  const variables = { autocommit: '1', transaction_isolation: "'REPEATABLE-READ'", time_zone: "'SYSTEM'", ...changes };
  return Settings.of({
    schema: 'shop',
    variables: new Map(Object.entries(variables)),
    starting: StartingValues.UNKNOWN,
    multiStatements: false,
  });
}

const leaseOn = (backend, role, ...pins) => ({
  backend,
  connection: { role },
  hasHardPin: pins.includes('hard'),
  has: (pin) => pins.includes(pin),
});

/** The plan in words, such as `fresh read` or `await_primary`. */
function plan(sql, { source, hints, variables, transaction, ...rest } = {}) {
  const chosen = selectServer({
    facts: factsOf(sql),
    hints: { ...plainHints('main', true), ...hints },
    source: {
      name: 'main',
      config: { failoverWait: 100 },
      primary,
      replicas: [stale, fresh],
      balancer: new Balancer(),
      isWorthWaiting: () => true,
      problem: 'it is down',
      isWritable: true,
      ...source,
    },
    settings: settingsWith(variables),
    transaction: transaction && {
      hasBegun: transaction.phase !== 'announced',
      isolation: 'REPEATABLE-READ',
      ...transaction,
    },
    shares: true,
    writeNumber: 5,
    mayWait: true,
    avoided: [],
    ...rest,
  });
  if (chosen.type !== 'run') return chosen.message ?? chosen.type;
  return [
    chosen.backend.name,
    chosen.decision.reason,
    chosen.on !== 'any' && `on ${chosen.on}`,
    { brief: 'after a wait', patient: 'after a long wait' }[chosen.catchUp],
  ]
    .filter(Boolean)
    .join(' ');
}

const busy = server('busy', 5, { load: 2 });
const only = (...replicas) => ({ source: { replicas } });
const down = { source: { primary: undefined, isWritable: false } };
const paused = { source: { isWritable: false, writesPaused: true } };

describe('outside a transaction', () => {
  test.for([
    ['a read', READ, {}, 'fresh read'],
    ['a write', WRITE, {}, 'primary write'],
    ['a read whose write number is not known', READ, { writeNumber: undefined }, 'find_write_number'],
    ['a read of no table', 'SELECT 1', { writeNumber: undefined, ...only(stale) }, 'stale read'],
    ['only a stale replica', READ, only(stale), 'stale read after a wait'],
    ['a wait that has failed', READ, { ...only(stale), mayWait: false }, 'primary stale_replica'],
    ['a slow replica', READ, { source: { replicas: [stale], isWorthWaiting: () => false } }, 'primary stale_replica'],
    ['no replica', READ, only(), 'primary no_replica'],
    ['a replica that has failed the read', READ, { ...only(fresh), avoided: [fresh] }, 'primary no_replica'],
    ['a replica that refuses the account', READ, only(server('a', 5, { refuses: () => true })), 'primary no_replica'],
    [
      'a replica in another zone',
      READ,
      only(server('a', 5, { server: { hasOtherSystemZone: true } })),
      'primary no_replica',
    ],
    ['a busy replica', READ, only(server('busy', 5, { load: 2 }), fresh), 'fresh read'],
    ['a busy replica beside a stale one', READ, only(server('busy', 5, { load: 2 }), stale), 'busy read'],
    ['a tag', READ, { hints: { tag: 'x' }, ...only(fresh, server('a', 5, { server: { tags: ['x'] } })) }, 'a read'],
    ['a MEMORY table', READ, { primaryOnly: 'table_engine' }, 'primary table_engine'],
    ['a view, by a hint', READ, { primaryOnly: 'view', hints: { route: 'replica', by: 'hint' } }, 'fresh hint'],
    ['a busy replica that prepared it', READ, { ...only(fresh, busy), preferred: busy }, 'busy read'],
    ['a stale replica that prepared it', READ, { preferred: stale }, 'fresh read'],
    ['a write lock', READ, { source: { hasWriteLock: true } }, 'primary table_lock'],
    ['a read that a replica took for a write', READ, { forced: PRIMARY.hidden_write }, 'primary hidden_write'],
    ['autocommit off', READ, { variables: { autocommit: '0' } }, 'primary transaction'],
    ['dirty reads', READ, { variables: { transaction_isolation: "'READ-UNCOMMITTED'" } }, 'primary pinned'],
    ['a user who shares no connection', READ, { shares: false }, 'primary pinned'],
    ['a hard pin', READ, { primaryLease: leaseOn(primary, 'primary', 'hard') }, 'primary pinned'],
    ['a soft pin', READ, { primaryLease: leaseOn(primary, 'primary') }, 'fresh read'],
    ['a routine that has run', READ, { primaryLease: leaseOn(primary, 'primary', 'routine') }, 'check_routines'],
    ['a pin on the former primary', READ, { primaryLease: leaseOn(former, 'primary') }, 'release_old_primary'],
    ['warnings left on a replica', 'SHOW WARNINGS', { lastReplica: stale }, 'stale diagnostics on last'],
    ['the insert id', 'SELECT LAST_INSERT_ID()', { lastReplica: stale }, 'primary diagnostics'],
    [
      'a read-only BEGIN',
      'START TRANSACTION READ ONLY',
      { writeNumber: undefined, ...only(fresh) },
      'fresh read_only_transaction',
    ],
  ])('%s', ([, sql, situation, expected]) => {
    expect(plan(sql, situation)).toBe(expected);
  });
});

describe('without a writable primary', () => {
  test.for([
    ['a read', READ, down, 'fresh read'],
    ['a write', WRITE, down, 'await_primary'],
    [
      "a driver's start-up SQL",
      'SET NAMES utf8mb4',
      { source: { ...down.source, replicas: [stale] } },
      'stale no_primary',
    ],
    [
      'a write that has waited',
      WRITE,
      { ...down, isOverdue: true },
      'the source "main" has had no primary for 100 ms (failover_wait): it is down',
    ],
    [
      'a write that has waited for a read-only one',
      WRITE,
      { source: { isWritable: false }, isOverdue: true },
      'primary write',
    ],
    ['a paused write', WRITE, paused, 'await_primary'],
    ['a paused first read of a transaction', READ, { ...paused, variables: { autocommit: '0' } }, 'await_primary'],
    ['SHOW in a pause', 'SHOW TABLES', paused, 'primary metadata'],
    [
      'a pause that has lasted',
      WRITE,
      { ...paused, isOverdue: true },
      'writes to the source "main" have been paused for longer than its failover_wait',
    ],
  ])('%s', ([, sql, situation, expected]) => {
    expect(plan(sql, situation)).toBe(expected);
  });
});

describe('in a transaction on the primary', () => {
  const HERE = 'primary transaction on transaction';
  test.for([
    ['a read', READ, { phase: 'open' }, {}, HERE],
    ['a write in a pause', WRITE, { phase: 'open' }, paused, HERE],
    ['a first write in a pause', WRITE, { phase: 'empty' }, paused, 'await_primary'],
    [
      'an empty one after a failover',
      WRITE,
      { phase: 'empty', lease: leaseOn(former, 'primary') },
      {},
      'defer_transaction',
    ],
    [
      'an open one after a failover',
      WRITE,
      { phase: 'open', lease: leaseOn(former, 'primary') },
      {},
      'former transaction on transaction',
    ],
    [
      'BEGIN after SET TRANSACTION READ ONLY',
      'BEGIN',
      { phase: 'announced', access: 'READ ONLY' },
      {},
      'defer_transaction',
    ],
    ['an empty one on another source', READ, { phase: 'empty', otherSource: 'x' }, {}, 'defer_transaction'],
    [
      'an open one on another source',
      READ,
      { phase: 'open', otherSource: 'x' },
      {},
      'the open transaction is on the source "x"; commit it before using "main"',
    ],
    ['a deferred one', READ, { phase: 'deferred', lease: undefined }, {}, 'primary transaction'],
    [
      'a deferred read-only one',
      READ,
      { phase: 'deferred', access: 'READ ONLY', lease: undefined },
      {},
      'fresh read_only_transaction',
    ],
  ])('%s', ([, sql, transaction, situation, expected]) => {
    expect(plan(sql, { ...situation, transaction: { lease: leaseOn(primary, 'primary'), ...transaction } })).toBe(
      expected,
    );
  });
});

describe('in a read-only transaction on a stale replica', () => {
  const HERE = 'stale read_only_transaction on transaction';
  const snapshot = (verdict, ...unexplained) => ({ snapshot: { verdict, unexplained } });
  const stuck = { mayWait: false };
  test.for([
    ['the first read', READ, { phase: 'empty' }, {}, `${HERE} after a wait`],
    ['the first read, after a wait in vain', READ, { phase: 'empty' }, stuck, 'defer_transaction'],
    ['a read with a snapshot', READ, snapshot('taken'), stuck, HERE],
    ['a read after one that is unexplained', READ, snapshot('none', 'read'), stuck, 'explain_snapshot'],
    ['a read after one that took no snapshot', READ, snapshot('none'), stuck, 'defer_transaction'],
    ['a read after one that may have', READ, snapshot('unsure'), stuck, HERE],
    [
      'a READ COMMITTED read',
      READ,
      { isolation: 'READ-COMMITTED', ...snapshot('taken') },
      stuck,
      'primary stale_replica on copy',
    ],
    ['a write', WRITE, snapshot('taken'), {}, 'primary write on copy'],
    ['a first write', WRITE, { phase: 'empty' }, {}, 'defer_transaction'],
    ['a commit', 'COMMIT', snapshot('taken'), {}, HERE],
  ])('%s', ([, sql, transaction, situation, expected]) => {
    const readOnly = { phase: 'open', access: 'READ ONLY', lease: leaseOn(stale, 'replica'), ...transaction };
    expect(plan(sql, { ...situation, transaction: readOnly })).toBe(expected);
  });
});
