// A bounded series of growing positions, which keeps recent entries densely and old ones ever more thinly.

import { covers, type Position } from '../dialect/position.js';

const CAPACITY = 512;

export class Timeline<Entry extends { readonly position: Position }> {
  private entries: Entry[] = [];

  get last(): Entry | undefined {
    return this.entries.at(-1);
  }

  add(entry: Entry): void {
    if (this.entries.push(entry) <= CAPACITY) return;
    this.entries = this.entries.filter((_, index) => index % 2 === 0 || index >= CAPACITY / 2);
  }

  /** The entries on either side of the point from which `isPast` holds. */
  split(isPast: (entry: Entry) => boolean): [before: Entry | undefined, after: Entry | undefined] {
    let [low, high] = [0, this.entries.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (isPast(this.entries[middle] as Entry)) high = middle;
      else low = middle + 1;
    }
    return [this.entries[low - 1], this.entries[low]];
  }

  /** The last entry that `held` covers, and the first that it does not. */
  around(held: Position): [reached: Entry | undefined, missed: Entry | undefined] {
    return this.split(({ position }) => !covers(held, position));
  }
}
