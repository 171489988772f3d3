// A source's transactions at a glance: what splitting has done, or would do.

import { z } from 'zod';
import type { SourceConfig } from '../config/config.js';
import type { SourceSnapshot } from './engine.js';

/** Below this share, a setting is not worth a mention. */
const MIN_SHARE = 0.01;

export const transactionsSchema = z.object({
  split: z.string().nullable().describe("The source's `split_transactions`."),
  replay: z.boolean(),
  splits: z.number(),
  moves: z.number(),
  conflicts: z.number(),
  replays: z.number().describe('Those that went on.'),
  splittable: z
    .object({ exact: z.number(), optimistic: z.number() })
    .describe("The share of the primary's statements that each mode would move to replicas, from 0 to 1."),
  notes: z.array(z.string()).describe('The same in words, where there is something to say.'),
  applier_blockers: z
    .array(z.object({ client: z.number(), user: z.string(), server: z.string(), seconds: z.number() }))
    .describe("Transactions for which a replica's applier waits."),
});

type TransactionsView = z.infer<typeof transactionsSchema>;

export function viewTransactions(
  { transactions, applierBlockers, servers }: SourceSnapshot,
  config: SourceConfig | undefined,
): TransactionsView {
  const { splits, conflicts, moves, replays, unsplitReads } = transactions;
  const sum = (counts: readonly number[]): number => counts.reduce((a, b) => a + b, 0);
  const onPrimary = Math.max(1, sum(servers.flatMap(({ counters }) => Object.values(counters.statements.primary))));
  const view = {
    split: config?.splitTransactions ?? null,
    replay: config?.replayTransactions ?? false,
    splits,
    moves: sum(Object.values(moves)),
    conflicts,
    replays: replays.success ?? 0,
    splittable: {
      exact: unsplitReads.exact / onPrimary,
      optimistic: (unsplitReads.exact + unsplitReads.optimistic) / onPrimary,
    },
    applier_blockers: applierBlockers.map((blocker) => ({ ...blocker, seconds: Math.round(blocker.seconds) })),
  };
  return { ...view, notes: notesOn(view) };
}

function notesOn({ split, splittable, splits, moves, conflicts, replays }: Omit<TransactionsView, 'notes'>): string[] {
  const advice = (mode: keyof typeof splittable): string =>
    `split_transactions = "${mode}" would move ${Math.round(splittable[mode] * 100)}% of the primary's statements to replicas`;
  const notes = [
    split === 'off' && splittable.exact >= MIN_SHARE && advice('exact'),
    split !== 'optimistic' && splittable.optimistic - splittable.exact >= MIN_SHARE && advice('optimistic'),
    splits > 0 && `Transactions split: ${splits}, moved: ${moves}, in conflict: ${conflicts}`,
    replays > 0 && `Transactions replayed: ${replays}`,
  ];
  return notes.filter((note) => note !== false);
}
