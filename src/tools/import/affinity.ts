// Reads the role of a data source from its name, and finds the primary whose name is most like a replica's.

import { groupBy } from '../../config/group-by.js';
import { relaxed } from './properties.js';

export const PRIMARY_WORD = /^(masters?|primary|main|writer?|leader|rw)$/;
// Not "secondary", which as often names another database.
const REPLICA_WORD = /^(slaves?|slaver|replicas?|read|readers?|readonly|standby|followers?|ro)$/;

/** A word that more names have does not single out a primary. */
const MAX_RARE = 16;

function wordsOf(name: string): string[] {
  const spaced = name.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase();
  return (
    spaced
      .replace(/read.?write/, 'rw')
      .replace(/(master|slave|replica(?!t))s?/g, ' $1 ')
      .match(/\p{L}+|\d+/gu) ?? []
  );
}

export function isReplicaName(name: string): boolean {
  return wordsOf(name).some((word) => REPLICA_WORD.test(word));
}

export function isPrimaryName(name: string): boolean {
  return wordsOf(name).some((word) => PRIMARY_WORD.test(word));
}

interface Primary {
  readonly position: number;
  readonly name: string;
  readonly stem: string;
  /** Without numbers. */
  readonly words: readonly string[];
  readonly saysPrimary: boolean;
}

/** `order_slave` belongs to `order_master` before `user_master`, and `slave` to `master` before `other`. */
function affinity({ stem, words, saysPrimary }: Primary, ownStem: string, ownWords: ReadonlySet<string>): number {
  const shared = words.filter((word) => ownWords.has(word)).length;
  return 4 * Number(ownStem.startsWith(stem)) + 2 * shared + Number(saysPrimary);
}

/** Of primaries that score alike, the first may win, and the second shows the tie. */
function firstTwoOfEach(primaries: readonly Primary[], keyOf: (primary: Primary) => string): Primary[] {
  return [...groupBy(primaries, keyOf).values()].flatMap((alike) => alike.slice(0, 2));
}

/** The names of the primaries that have one schema. Only those that could win are scored for a replica. */
export class PrimaryNames {
  private readonly byStem: ReadonlyMap<string, readonly Primary[]>;
  private readonly stemLengths: readonly number[];
  private readonly byRareWord = new Map<string, readonly Primary[]>();
  /** They stand for all that share neither a stem nor a rare word with a replica. */
  private readonly typical: readonly Primary[];

  constructor(names: readonly string[]) {
    const all = names.map((name, position) => {
      const words = wordsOf(name).filter((word) => !/^\d/.test(word));
      return { position, name, stem: relaxed(name), words, saysPrimary: isPrimaryName(name) };
    });
    const primaries = firstTwoOfEach(all, ({ name }) => name);
    this.byStem = groupBy(primaries, ({ stem }) => stem);
    this.stemLengths = [...new Set(primaries.map(({ stem }) => stem.length))];
    const uses = primaries.flatMap((primary) => primary.words.map((word) => ({ word, primary })));
    for (const [word, users] of groupBy(uses, ({ word }) => word)) {
      if (users.length <= MAX_RARE)
        this.byRareWord.set(
          word,
          users.map(({ primary }) => primary),
        );
    }
    this.typical = firstTwoOfEach(primaries, ({ words, saysPrimary }) =>
      [saysPrimary, ...words.filter((word) => !this.byRareWord.has(word))].join(),
    );
  }

  /** The position of the best name, or of the first among equals. */
  closestTo(replica: string): { position: number; isTied: boolean } {
    const [stem, words] = [relaxed(replica), new Set(wordsOf(replica))];
    const candidates = new Set([
      ...this.typical,
      ...this.stemLengths.flatMap((length) => this.byStem.get(stem.slice(0, length)) ?? []),
      ...[...words].flatMap((word) => this.byRareWord.get(word) ?? []),
    ]);
    const [best, next] = [...candidates]
      .map((primary) => ({ position: primary.position, score: affinity(primary, stem, words) }))
      .sort((a, b) => b.score - a.score || a.position - b.position);
    return { position: best?.position ?? 0, isTied: best?.score === next?.score };
  }
}
