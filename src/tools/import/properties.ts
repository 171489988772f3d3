// Spring's settings as one flat table, in which `jdbc-url`, `jdbcUrl` and `JDBC_URL` are the same key.

import { PathTree } from '../../config/path-tree.js';

export interface Property {
  /** As written, split at dots and brackets. */
  readonly path: readonly string[];
  readonly value: string;
}

export function relaxed(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '');
}

export function pathOf(key: string): string[] {
  return key.split(/[.[\]]+/).filter(Boolean);
}

export const MALFORMED = '(a malformed key)';

/** For messages. A line with a mistyped separator is all key, password included, so only a plain name is repeated. */
export function spell(path: readonly string[]): string {
  const odd = path.findIndex((part) => !/^[\p{L}\p{N}_-]+$/u.test(part));
  return (odd < 0 ? path : [...path.slice(0, odd), MALFORMED]).join('.');
}

export function idOf(path: readonly string[]): string {
  return path.map(relaxed).join('.');
}

/** A key or the start of one. Its children go by their relaxed names. */
export type Scope = PathTree<{ own?: Property; readonly below: Property[] }>;

export class Properties {
  private readonly table = new Map<string, Property>();
  private readonly root: Scope = new PathTree();

  /** Later ones override earlier ones. */
  constructor(properties: Iterable<Property>) {
    for (const property of properties) this.table.set(idOf(property.path), property);
    for (const property of this.table.values()) {
      let scope = this.root;
      for (const part of property.path) {
        scope.value?.below.push(property);
        scope = scope.grow([relaxed(part)]);
        scope.value ??= { below: [] };
      }
      if (scope.value) scope.value.own = property;
    }
  }

  get all(): Property[] {
    return [...this.table.values()];
  }

  at(path: readonly string[]): Property | undefined {
    return this.table.get(idOf(path));
  }

  value(key: string): string | undefined {
    return this.at(pathOf(key))?.value;
  }

  scope(path: readonly string[]): Scope | undefined {
    return this.root.at(path.map(relaxed));
  }

  under(path: readonly string[]): readonly Property[] {
    return this.scope(path)?.value?.below ?? [];
  }

  /** The values of a key that is written either with commas or as a list. */
  list(key: string): string[] {
    const start = pathOf(key);
    const items = this.under(start).filter(({ path }) => /^\d+$/.test(path[start.length] ?? ''));
    return [this.value(key) ?? '', ...items.map(({ value }) => value)].filter(Boolean);
  }
}

/** A setting that cannot be carried over. The message continues a sentence about its key, and quotes no value. */
export class Unusable extends Error {
  constructor(
    message: string,
    /** For where no data source is there to be named. */
    readonly key?: string,
  ) {
    super(message);
  }
}

export function isTrue(value: string | undefined): boolean {
  return /^(true|yes|on|1)$/i.test(value?.trim() ?? '');
}

export function isFalse(value: string | undefined): boolean {
  return /^(false|no|off|0)$/i.test(value?.trim() ?? '');
}
