// Hands out each name once: `main`, then `main_2`, `main_3` and so on.

export class UniqueNames {
  private readonly taken: Set<string>;
  /** The last number that was tried for each stem. */
  private readonly counts = new Map<string, number>();

  constructor(taken: Iterable<string> = []) {
    this.taken = new Set(taken);
  }

  take(stem: string): string {
    let [name, count] = [stem, this.counts.get(stem) ?? 1];
    while (this.taken.has(name)) name = `${stem}_${++count}`;
    this.counts.set(stem, count);
    this.taken.add(name);
    return name;
  }
}
