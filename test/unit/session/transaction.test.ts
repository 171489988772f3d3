// The transitions of a client's transaction. Each row gives SQL, what a server says after it, and the phase that follows.

import { describe, expect, test } from 'vitest';
import * as p from '../../../src/protocol/constants.js';
import { readCharacteristics } from '../../../src/protocol/session-track.js';
import { hasBegun, isBound, isRunning, NO_TRANSACTION, next } from '../../../src/session/transaction.js';
import { factsOf } from '../sql/syntaxes.js';

const IDLE = p.SERVER_STATUS_AUTOCOMMIT;
const MANUAL = 0;
const IN = p.SERVER_STATUS_IN_TRANS;
const IN_READ_ONLY = IN | p.SERVER_STATUS_IN_TRANS_READONLY;
const defaults = { isolation: 'REPEATABLE-READ', isReadOnly: false };
const READ = { sql: Buffer.from('SELECT * FROM t'), execute: undefined };

const observed = (status, tracked = '', more = {}) => ({
  status,
  characteristics: readCharacteristics(tracked),
  hasRead: false,
  hasLocked: false,
  isOnReplica: false,
  isSplit: false,
  defaults,
  ...more,
});

/** The state after a response. `tracked` is what the server's tracker has reported. */
function after(before, sql, status, tracked = '', more = {}) {
  const facts = factsOf(sql);
  return next(before, {
    type: 'response',
    facts,
    ran: more.hasFailed ? [] : facts.statements,
    last: facts.statements.at(-1),
    hasFailed: false,
    inherited: isRunning(before) ? before.mode : undefined,
    wrote: false,
    read: READ,
    writeNumber: 7,
    ...observed(status, tracked, more),
  });
}

const BEGUN = 'START TRANSACTION;';
const SERIALIZABLE = 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;';
const none = NO_TRANSACTION;
const announced = after(none, SERIALIZABLE, IDLE, SERIALIZABLE);
const empty = after(none, 'BEGIN', IN, BEGUN);
const open = after(empty, 'UPDATE t SET v = 1', IN, BEGUN, { wrote: true });
const unflagged = after(none, 'SAVEPOINT a', MANUAL);
const uncertain = after(announced, 'SELECT * FROM absent', IDLE, SERIALIZABLE, { hasFailed: true });
const deferred = next(empty, { type: 'deferred' });
const STATES = { none, announced, empty, open, unflagged, uncertain, deferred };

test.for([
  ['none', false, false],
  ['announced', false, false],
  ['deferred', true, false],
  ['empty', true, false],
  ['open', true, true],
  ['unflagged', true, true],
  ['uncertain', true, true],
])('%s: has begun %s, is bound to its connection %s', ([phase, begun, bound]) => {
  const state = STATES[phase];
  expect([state.phase, hasBegun(state), isBound(state)]).toEqual([phase, begun, bound]);
  expect(next(state, { type: 'ended' })).toBe(NO_TRANSACTION);
});

test.for([
  ['none', 'SELECT * FROM t', 'none', IDLE],
  ['none', 'UPDATE t SET v = 1', 'none', IDLE],
  ['none', 'SELECT 1', 'none', MANUAL],
  ['none', 'CREATE TABLE u (id INT)', 'none', MANUAL],
  ['none', 'SELECT * FROM t', 'open', IN, '', { hasRead: true }],
  ['none', 'SELECT * FROM myisam', 'unflagged', MANUAL],
  ['none', 'SELECT * FROM absent', 'unflagged', MANUAL, '', { hasFailed: true }],
  ['none', 'SELECT * FROM myisam', 'none', MANUAL, '', { isOnReplica: true }],
  ['none', 'START TRANSACTION WITH CONSISTENT SNAPSHOT', 'open', IN, BEGUN],
  ['none', 'BEGIN; DO 1', 'open', IN, BEGUN],
  ['none', 'CALL begins()', 'open', IN, BEGUN],
  ['announced', 'SELECT 1', 'announced', IDLE, SERIALIZABLE],
  ['announced', 'BEGIN', 'empty', IN, SERIALIZABLE + BEGUN],
  ['announced', 'SELECT * FROM t', 'none', IDLE],
  ['announced', 'SELECT absent', 'announced', IDLE, SERIALIZABLE, { hasFailed: true, isOnReplica: true }],
  ['empty', 'SELECT 1', 'empty', IN, BEGUN],
  ['empty', "SET time_zone = '+01:00'", 'empty', IN, BEGUN],
  ['empty', 'SELECT * FROM t', 'open', IN, BEGUN],
  ['empty', 'SAVEPOINT a', 'open', IN, BEGUN],
  ['empty', 'COMMIT', 'none', IDLE],
  ['open', 'SELECT 1', 'open', IN, BEGUN],
  ['open', 'BEGIN', 'empty', IN, BEGUN],
  ['open', 'COMMIT AND CHAIN', 'empty', IN, BEGUN],
  ['open', 'COMMIT', 'open', IN, BEGUN, { hasFailed: true }],
  ['open', 'ROLLBACK', 'none', IDLE],
  ['open', 'DROP TABLE u', 'none', MANUAL],
  ['open', 'UPDATE deadlocked SET v = 1', 'none', IDLE, '', { hasFailed: true }],
  ['open', 'SET autocommit = 1', 'uncertain', IDLE, SERIALIZABLE],
  ['unflagged', 'SELECT 1', 'unflagged', MANUAL],
  ['unflagged', 'COMMIT', 'none', MANUAL],
  ['unflagged', 'COMMIT; SAVEPOINT a', 'unflagged', MANUAL],
  ['unflagged', 'UPDATE t SET v = 1', 'open', IN],
  ['uncertain', 'SELECT 1', 'uncertain', IDLE, SERIALIZABLE],
  ['uncertain', 'ROLLBACK', 'none', IDLE],
])('%s, after %s, is %s', ([from, sql, to, status, tracked, more]) => {
  expect(after(STATES[from], sql, status, tracked, more).phase).toBe(to);
});

describe('a transaction that leaves its connection', () => {
  test.for([
    ['announced', IDLE, SERIALIZABLE],
    ['empty', IN, BEGUN],
  ])('comes back as %s', ([phase, status, tracked]) => {
    const away = next(STATES[phase], { type: 'deferred' });
    expect(away).toEqual({ phase: 'deferred', characteristics: readCharacteristics(tracked), savepoints: [] });
    expect(next(away, { type: 'resumed', ...observed(status, tracked) })).toEqual(STATES[phase]);
  });

  test.for(['none', 'unflagged', 'uncertain'])('cannot be %s', (phase) => {
    expect(() => next(STATES[phase], { type: 'deferred' })).toThrow(`"${phase}" cannot be started again`);
  });

  test('keeps the level and access mode that it took from the one before, which the tracker leaves out', () => {
    const inherited = { isolation: 'READ-COMMITTED', isReadOnly: true };
    const chained = after(open, 'COMMIT AND CHAIN', IN_READ_ONLY, BEGUN, { inherited });
    expect(chained.mode).toEqual(inherited);
    expect(next(chained, { type: 'deferred' }).characteristics).toMatchObject({
      isolation: 'READ-COMMITTED',
      access: 'READ ONLY',
      begin: 'plain',
    });
  });
});

describe('on a replica', () => {
  const run = (...statements) =>
    statements.reduce(
      (state, sql) =>
        after(state, sql, IN_READ_ONLY, /SNAPSHOT/.test(sql) ? sql : BEGUN, {
          isOnReplica: true,
          hasRead: /FROM/.test(sql),
        }),
      none,
    );
  const explained = (state, ...verdicts) =>
    verdicts.reduce((each, verdict) => next(each, { type: 'explained', verdict }), state).snapshot;

  test.for([
    [
      ['SAVEPOINT a', 'SAVEPOINT `B c`'],
      ['a', 'b c'],
    ],
    [
      ['SAVEPOINT a', 'SAVEPOINT b', 'SAVEPOINT A'],
      ['b', 'a'],
    ],
    [['SAVEPOINT a', 'SAVEPOINT b', 'ROLLBACK TO a'], ['a']],
    [['SAVEPOINT a', 'SAVEPOINT b', 'ROLLBACK WORK TO SAVEPOINT a'], ['a']],
    [['SAVEPOINT savepoint', 'SAVEPOINT b', 'ROLLBACK TO savepoint'], ['savepoint']],
    [['SAVEPOINT a', 'SAVEPOINT b', 'SAVEPOINT c', 'RELEASE SAVEPOINT b'], ['a']],
    [['SAVEPOINT a', 'COMMIT AND CHAIN'], []],
  ])('%j leave the savepoints %j', ([statements, savepoints]) => {
    expect(run('BEGIN', ...statements)).toMatchObject({ savepoints, snapshot: undefined });
  });

  test('it is read-only wherever it is started again, with its savepoints', () => {
    const away = next(run('BEGIN', 'SAVEPOINT a'), { type: 'deferred' });
    expect(away.characteristics.access).toBe('READ ONLY');
    expect(next(away, { type: 'resumed', ...observed(IN_READ_ONLY, BEGUN) })).toMatchObject({
      phase: 'open',
      savepoints: ['a'],
    });
  });

  test('its reads are kept until their plans show whether one took the snapshot', () => {
    const state = run('BEGIN', 'SELECT * FROM t', 'SELECT 1', 'SELECT * FROM t');
    expect(state.snapshot).toEqual({ verdict: 'none', unexplained: [READ, READ], writeNumber: 7, earlySavepoints: [] });
    expect(explained(state, 'none', 'none')).toMatchObject({ verdict: 'none', unexplained: [] });
    expect(explained(state, 'unsure', 'none')).toMatchObject({ verdict: 'unsure', unexplained: [] });
    expect(explained(state, 'taken')).toMatchObject({ verdict: 'taken', unexplained: [] });
  });

  test.for([
    ['a consistent snapshot', ['START TRANSACTION WITH CONSISTENT SNAPSHOT'], 'taken'],
    ['more reads than are kept', ['BEGIN', ...Array(9).fill('SELECT * FROM t')], 'unsure'],
    ['a new transaction', ['BEGIN', 'SELECT * FROM t', 'BEGIN'], undefined],
  ])('%s decides the verdict', ([, statements, verdict]) => {
    expect(run(...statements).snapshot?.verdict).toBe(verdict);
  });
});

describe('a split transaction', () => {
  const split = { isOnReplica: true, isSplit: true };
  const reading = { ...split, hasRead: true };

  test("is not read-only, though its replica's flags say so", () => {
    const state = after(none, 'SELECT * FROM t', IN_READ_ONLY, '', reading);
    expect(state).toMatchObject({ isSplit: true, mode: { isReadOnly: false }, characteristics: { access: undefined } });
  });

  test('keeps savepoints that no flag shows, and is bound by them only on the primary', () => {
    const marked = after(none, 'SAVEPOINT a', MANUAL, '', split);
    const deferred = next(marked, { type: 'deferred' });
    expect(next(deferred, { type: 'resumed', ...observed(MANUAL, '', split) })).toEqual(marked);
    expect(next(deferred, { type: 'resumed', ...observed(MANUAL) }).phase).toBe('unflagged');
    expect(after(marked, 'SELECT * FROM t', IN_READ_ONLY, '', reading).savepoints).toEqual(['a']);
  });

  test.for([
    [['ROLLBACK TO early'], false],
    [['SAVEPOINT late', 'ROLLBACK TO late'], true],
    [['SAVEPOINT early', 'ROLLBACK TO early'], true],
  ])('after %j, it has its snapshot: %s', ([statements, hasSnapshot]) => {
    const steps = ['SAVEPOINT early', 'SELECT * FROM t', ...statements];
    const state = steps.reduce((before, sql) => after(before, sql, IN_READ_ONLY, '', reading), none);
    expect(state.snapshot !== undefined).toBe(hasSnapshot);
  });
});

test.for([
  ['SELECT * FROM t', {}, true],
  ['SHOW TABLES', {}, true],
  ['SAVEPOINT a', {}, true],
  ['SAVEPOINT `ä`', {}, false],
  ['SELECT * FROM t', { hasLocked: true }, false],
  ['SELECT * FROM t LOCK IN SHARE MODE', {}, false],
  ['SET @a = (SELECT v FROM t)', {}, false],
  ['SELECT f()', {}, false],
  ['DELETE FROM t', { hasFailed: true }, false],
])('after %s with %j, a transaction has neither written nor locked: %s', ([sql, more, isPlain]) => {
  const state = after(after(none, 'BEGIN', IN, BEGUN), sql, IN, BEGUN, more);
  expect([state.isPlain, after(state, 'SELECT 1', IN, BEGUN).isPlain]).toEqual([isPlain, isPlain]);
});
