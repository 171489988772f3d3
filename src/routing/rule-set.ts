// A set of rules, by their positions in the file.

/** Rules to add to a set. */
export type Members = RuleSet | readonly number[];

export class RuleSet {
  private readonly words: Int32Array;

  constructor(capacity: number, members: Iterable<number> = []) {
    this.words = new Int32Array(Math.ceil(capacity / 32));
    for (const member of members) this.add(member);
  }

  /** The smaller form. A set for each of many values would take room by the square of the number of rules. */
  static compact(capacity: number, members: readonly number[]): Members {
    return members.length * 32 < capacity ? members : new RuleSet(capacity, members);
  }

  add(rule: number): void {
    this.words[rule >> 5] = this.word(rule >> 5) | (1 << rule);
  }

  assign(other: RuleSet): void {
    for (let i = 0; i < this.words.length; i++) this.words[i] = other.word(i);
  }

  addAll(other: Members | undefined): void {
    if (other instanceof RuleSet) {
      for (let i = 0; i < this.words.length; i++) this.words[i] = this.word(i) | other.word(i);
    } else if (other) {
      for (const rule of other) this.add(rule);
    }
  }

  keepOnly(other: RuleSet): void {
    for (let i = 0; i < this.words.length; i++) this.words[i] = this.word(i) & other.word(i);
  }

  overlaps(other: RuleSet): boolean {
    for (let i = 0; i < this.words.length; i++) if (this.word(i) & other.word(i)) return true;
    return false;
  }

  /** In ascending order. */
  members(): number[] {
    const members: number[] = [];
    for (let i = 0; i < this.words.length; i++) {
      for (let rest = this.word(i); rest !== 0; rest &= rest - 1) members.push(i * 32 + 31 - Math.clz32(rest & -rest));
    }
    return members;
  }

  private word(index: number): number {
    return this.words[index] as number;
  }
}
