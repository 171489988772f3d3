// The write log's promise under any interleaving of writes and samples: a write number is never reached without its writes.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WriteLog } from '../../../src/consistency/write-log.js';
import { covers, NOWHERE, positionOf, subtract, union } from '../../../src/dialect/position.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 200), seed: Number(process.env.FUZZ_SEED ?? 1) };

const kind = fc.constantFrom('commit', 'commit', 'unknown', 'foreign', 'burst', 'ask', 'read', 'answer', 'keep');
const steps = fc.array(fc.tuple(kind, fc.nat(1000)), { maxLength: 60, size: 'max' });

test('a server that reaches a write number holds every write up to it, and the primary reaches them all', () => {
  fc.assert(
    fc.property(steps, (script) => {
      const writeLog = new WriteLog();
      const writes = [];
      const samples = [];
      let [primary, sequence] = [NOWHERE, 0n];
      const write = (pick: number) => {
        const gtid = positionOf([[`stream ${pick % 2}`, [++sequence, sequence]]]);
        primary = union(primary, gtid);
        return gtid;
      };
      const commit = (gtid) => writes.push({ gtid, writeNumber: writeLog.addCommit(gtid) });
      const actions = {
        commit: (pick) => commit(write(pick)),
        unknown: (pick) => writes.push({ gtid: write(pick), writeNumber: writeLog.addUnknown() }),
        foreign: write,
        burst: () => Array.from({ length: 40 }, (_, i) => commit(write(i))),
        // A sample is asked for, read by the server, and answered at three separate times.
        ask: () => samples.push({ bookmark: writeLog.bookmark() }),
        read: () => Object.assign(samples.find(({ position }) => !position) ?? {}, { position: primary }),
        answer: (pick) => {
          const { bookmark, position } = samples[pick % samples.length] ?? {};
          if (position) writeLog.learn(bookmark, position);
        },
        keep: () => writeLog.keep(),
      };
      writeLog.rebase(writeLog.bookmark(), primary);

      for (const [name, pick] of script) {
        actions[name](pick);
        const chosen = writes[pick % writes.length];
        if (!chosen) continue;
        expect(writeLog.reachedBy(subtract(primary, chosen.gtid))?.writeNumber ?? 0).toBeLessThan(chosen.writeNumber);
        const checkpoint = writeLog.find(chosen.writeNumber);
        const included = checkpoint ? writes.filter(({ writeNumber }) => writeNumber <= checkpoint.writeNumber) : [];
        expect(included.every(({ gtid }) => covers(checkpoint.position, gtid))).toBe(true);
      }
      writeLog.learn(writeLog.bookmark(), primary);
      expect(writeLog.reachedBy(primary).writeNumber).toBe(writes.at(-1)?.writeNumber ?? 1);
      expect(writeLog.epoch).toBe(1);
    }),
    runs,
  );
});
