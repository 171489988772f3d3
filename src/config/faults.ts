// Collects what is wrong with a file's keys, and names each key as the file's author sees it.

import { PathTree } from './path-tree.js';

export type KeyPath = readonly PropertyKey[];

/** Far deeper than any setting lies. What is below is not looked at, since a key above it is at fault. */
export const MAX_KEY_DEPTH = 32;
/** A table's name is repeated in each fault inside it. */
const MAX_SHOWN_NAME = 256;

export class Faults {
  readonly all: { readonly path: KeyPath; readonly message: string }[] = [];
  private readonly faulty = new PathTree<true>();

  /** The first fault of a key stands; later ones would be its echoes. */
  add(path: KeyPath, message: string): void {
    const place = this.faulty.grow(path);
    if (!place.value) this.all.push({ path, message });
    place.value = true;
  }

  /** Adds a sentence that starts with the key's name. */
  at(path: KeyPath, predicate: string): void {
    this.add(path, `${describeKey(path)} ${predicate}`);
  }

  /** Whether this key, one inside it or a table around it has a fault, so that its value proves nothing. */
  touches(path: KeyPath): boolean {
    return this.all.length > 0 && (this.faulty.at(path) ?? this.faulty.nearest(path)) !== undefined;
  }
}

/** As in `"pool.max" in [sources.main]`, `"when.kind" in [[rules]] #2` or `[proxy]`. */
export function describeKey(whole: KeyPath): string {
  const path = whole.map((key) => (typeof key === 'string' ? shorten(key) : key));
  const [section, entry] = path;
  const listed = typeof entry === 'number' && (section === 'users' || section === 'rules');
  const depth = listed || section === 'sources' ? 2 : 1;
  const table = listed ? `[[${section}]] #${entry + 1}` : `[${path.slice(0, depth).join('.')}]`;
  const keys = path.slice(depth).filter((key) => typeof key === 'string');
  return keys.length > 0 ? `${quote(keys.join('.'))} in ${table}` : table;
}

export function quote(name: string): string {
  return JSON.stringify(name);
}

export function shorten(name: string): string {
  return name.length > MAX_SHOWN_NAME ? `${name.slice(0, MAX_SHOWN_NAME)}…` : name;
}
