// Gives each source's account a variable for its password.

import type { DataSource } from './data-source.js';
import type { Group } from './grouping.js';

export interface Login {
  readonly user: string;
  /** A `${VAR}` reference. */
  readonly password: string;
}

function isSameAccount(a: DataSource, b: DataSource): boolean {
  return a.user === b.user && a.password.digest === b.password.digest;
}

export class Accounts {
  /** What each variable is for. */
  readonly purposes = new Map<string, string>();
  private readonly known: { readonly source: DataSource; readonly login: Login }[] = [];
  private readonly taken: Set<string | undefined>;

  constructor(
    groups: readonly Group[],
    private readonly notes: string[],
  ) {
    this.taken = new Set(groups.flatMap(({ members }) => members.map(({ password }) => password.variable)));
  }

  /** The same object for sources that have the same account. */
  loginOf({ name, members: [source, ...replicas] }: Group): Login {
    for (const { entry } of replicas.filter((replica) => replica.user && !isSameAccount(replica, source))) {
      this.notes.push(`${entry.key} has an account of its own; Sluice logs in to replicas as it does to their primary`);
    }
    const known = this.known.find((other) => isSameAccount(other.source, source));
    if (known) return known.login;

    const { entry, user, password } = source;
    const variable = password.variable ?? this.newVariable(name, 'PASSWORD');
    this.purposes.set(variable, `the password of ${entry.key}`);
    if (user === undefined) this.notes.push(`${entry.key} has no user name that can be read; a variable stands for it`);
    if (password.empty) this.notes.push(`${entry.key} has an empty password; so has Sluice until ${variable} is set`);
    const login = {
      user: user ?? this.unknownUser(name, entry.key),
      password: `\${${variable}${password.empty ? ':-' : ''}}`,
    };
    this.known.push({ source, login });
    return login;
  }

  private unknownUser(source: string, key: string): string {
    const variable = this.newVariable(source, 'USER');
    this.purposes.set(variable, `the user name of ${key}`);
    return `\${${variable}}`;
  }

  private newVariable(source: string, suffix: string): string {
    const words =
      source
        .replace(/([a-z])([A-Z])/g, '$1_$2')
        .toUpperCase()
        .match(/[A-Z\d]+/g) ?? [];
    const stem = [...(/^[A-Z]/.test(words[0] ?? '') ? [] : ['DB']), ...words, suffix].join('_');
    let name = stem;
    for (let count = 2; this.taken.has(name); count++) name = `${stem}_${count}`;
    this.taken.add(name);
    return name;
  }
}
