// Checks that the sources and tags which a file refers to are defined in it.

import { type Faults, type KeyPath, quote } from './faults.js';
import type { Draft, Settings } from './schema.js';
import { KnownNames } from './suggestions.js';

type Source = Draft<Settings['sources'][string]>;

export class References {
  private readonly sources: KnownNames;
  /** By source, and under undefined for all of them. Undefined where a fault may hide a tag. */
  private readonly tags = new Map<string | undefined, KnownNames | undefined>();

  constructor(
    private readonly draft: Draft,
    private readonly faults: Faults,
  ) {
    this.sources = new KnownNames(Object.keys(draft.sources ?? {}));
  }

  checkSource(name: string | undefined, path: KeyPath): void {
    if (name === undefined || this.sources.size === 0 || this.sources.has(name)) return;
    this.faults.at(path, `names the unknown source ${quote(name)}; ${this.sources.suggest(name)}`);
  }

  /** The faults of the sources must be known by now. */
  checkTag(tag: string | undefined, source: string | undefined, path: KeyPath): void {
    if (tag === undefined || (source !== undefined && !this.sources.has(source))) return;
    if (!this.tags.has(source)) this.tags.set(source, this.tagsOf(source));
    const known = this.tags.get(source);
    if (!known || known.has(tag)) return;
    const advice = known.size > 0 ? known.suggest(tag) : `write a replica as { address = "…", tags = [${quote(tag)}] }`;
    this.faults.at(path, `is ${quote(tag)}, which no server${source ? ` of ${quote(source)}` : ''} has; ${advice}`);
  }

  private tagsOf(only: string | undefined): KnownNames | undefined {
    const all = this.draft.sources ?? {};
    const names = (only === undefined ? Object.keys(all) : [only]).filter((name) => all[name]);
    const unsure = names.some((name) =>
      ['primary', 'replicas'].some((key) => this.faults.touches(['sources', name, key])),
    );
    if (names.length === 0 || unsure) return undefined;
    const servers = names
      .map((name) => all[name] as Source)
      .flatMap(({ primary, replicas = [] }) => [primary, ...replicas]);
    return new KnownNames(servers.flatMap((server) => server?.tags ?? []).filter((tag) => tag !== undefined));
  }
}
