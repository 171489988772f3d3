// Which failures are tried again.

import { describe, expect, test } from 'vitest';
import { retryCause } from '../../../src/execution/retry.js';
import { ConnectionLost } from '../../../src/pool/link.js';
import { SqlError } from '../../../src/protocol/errors.js';
import { factsOf } from '../sql/syntaxes.js';

const WRITE = 'UPDATE t SET v = 1';
const refusal = (code) => new SqlError(code, 'HY000', Buffer.from('refused'));

function table(title, common, rows) {
  describe(title, () => {
    test.for(rows)('%s', ([, changes, expected]) => {
      const { sql = 'SELECT * FROM t', ...failure } = { ...common, ...changes };
      const usual = { earlierFailures: 0, task: 'query', isSent: true, transaction: 'none', primary: 'free' };
      expect(retryCause({ ...usual, facts: factsOf(sql), ...failure })).toBe(expected);
    });
  });
}

table('a lost connection', { error: new ConnectionLost('cut'), role: 'primary', mayRunAgain: true }, [
  ['under a read', {}, 'connection'],
  ['under a write', { sql: WRITE, mayRunAgain: false }, undefined],
  ['under an execute that may have written', { task: 'execute', mayRunAgain: false }, undefined],
  ['before a write was sent', { sql: WRITE, mayRunAgain: false, isSent: false }, 'connection'],
  ['under a prepare', { task: 'prepare', mayRunAgain: false }, 'connection'],
  ['that the server announced', { error: refusal(1053) }, 'connection'],
  ['with a temporary table on it', { holdsState: true, isSent: false }, undefined],
  ['with an open transaction on it', { transaction: 'bound', isSent: false }, undefined],
  ['with only a copy of the transaction', { transaction: 'copy' }, 'connection'],
  ['for the sixth time', { earlierFailures: 5 }, 'connection'],
  ['for the seventh time', { earlierFailures: 6 }, undefined],
  ['is not a fault in Sluice', { error: new TypeError('fault') }, undefined],
]);

table("a replica's error", { error: refusal(1146), role: 'replica' }, [
  ['may be its own', {}, 'unfit_replica'],
  ['stands while there is no primary', { primary: 'none' }, undefined],
  ['stands after a KILL', { error: refusal(1317) }, undefined],
  ['stands after a time limit', { error: refusal(3024) }, undefined],
  ['stands if a variable may have been set', { sql: 'SELECT @n := @n + 1 FROM t' }, undefined],
  ['stands in a procedure', { sql: 'CALL p()' }, undefined],
  ['stands in a batch', { sql: 'SELECT 1; SELECT * FROM t' }, undefined],
  [
    'stands if the primary has newer rows than the snapshot',
    { transaction: 'bound', hasOlderSnapshot: true },
    undefined,
  ],
  ['is checked if nothing was written since the snapshot', { transaction: 'bound' }, 'unfit_replica'],
  ['for a write', { error: refusal(1792) }, 'hidden_write'],
  ['for a write in a procedure', { error: refusal(1290), isReadOnlyServer: true, sql: 'CALL p()' }, 'hidden_write'],
  ['for a login', { error: refusal(1045), isSent: false }, 'unfit_replica'],
  ['for a full pool', { error: refusal(1040), isSent: false }, 'unfit_replica'],
  [
    "for a full pool, when the primary's is full too",
    { error: refusal(1040), isSent: false, primary: 'busy' },
    undefined,
  ],
  ['stands when it stood in for the primary', { isSent: false, isForced: true }, undefined],
]);

table("the primary's error", { error: refusal(1290), isReadOnlyServer: true, role: 'primary', sql: WRITE }, [
  ['that it is read-only', {}, 'read_only_primary'],
  ['of another kind', { error: refusal(1062), isReadOnlyServer: false }, undefined],
  ['inside a transaction', { transaction: 'bound' }, undefined],
  ['in a procedure, which may have committed', { sql: 'CALL p()' }, undefined],
  ['in a batch', { sql: `${WRITE}; ${WRITE}` }, undefined],
  ['after failover_wait', { isOverdue: true }, undefined],
  [
    'that shows a lost read to have been a write',
    { error: refusal(1792), isReadOnlyServer: false, isReadOnlyRerun: true },
    'hidden_write',
  ],
]);

table('max_prepared_stmt_count', { error: refusal(1461), role: 'primary' }, [
  ["at a client's prepare", { task: 'prepare' }, 'statement_limit'],
  ["at Sluice's own", { task: 'execute', isSent: false }, 'statement_limit'],
  ['at PREPARE in SQL', { sql: "PREPARE s FROM 'DO 1'" }, undefined],
  ['for the fourth time', { task: 'prepare', earlierFailures: 3 }, undefined],
]);
