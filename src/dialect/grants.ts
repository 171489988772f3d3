// Reads SHOW GRANTS. A server hides a table's triggers in silence from an account that lacks TRIGGER on it, and has no
// statement that would tell.

interface Line {
  readonly isRevoke: boolean;
  readonly privileges: readonly string[];
  /** Undefined for `*`. */
  readonly schema: string | undefined;
  readonly table: string | undefined;
  readonly grantee: string;
}

const NAME = '\\*|`(?:[^`]|``)*`';
const LINE = new RegExp(`^(GRANT|REVOKE) ((?:[^\`]|\`[^\`]*\`)+?) ON (${NAME})\\.(${NAME}) (?:TO|FROM) (\\S+)`);

export class Grants {
  private readonly lines: readonly Line[];

  /** With MySQL's `partial_revokes`, a schema's name has no wildcards. */
  private readonly hasWildcards: boolean;
  private readonly foldsNames: boolean;

  /** The lines must have their names in back quotes. `variable` gives one of the server's variables. */
  constructor(lines: readonly string[], variable: (name: string) => string | undefined) {
    this.hasWildcards = variable('partial_revokes') !== 'ON';
    this.foldsNames = variable('lower_case_table_names') !== '0';
    this.lines = lines.flatMap((text) => {
      const [, verb, list, schema, table, grantee] = LINE.exec(text) ?? [];
      if (!list || !schema || !table || !grantee) return [];
      const privileges = list.replace(/`[^`]*`/g, '').split(/, ?/);
      return { isRevoke: verb === 'REVOKE', privileges, schema: unquoted(schema), table: unquoted(table), grantee };
    });
  }

  /** Whether the privilege is certain to be held on the table, or with none named, on the whole schema. */
  holds(privilege: string, schema: string, table?: string): boolean {
    const lists = ({ privileges }: Line): boolean =>
      privileges.includes(privilege) || privileges.includes('ALL PRIVILEGES');
    const name = this.fold(schema);
    const onSchema = this.lines.filter(
      (line) => line.schema !== undefined && line.table === undefined && this.matches(line.schema, name),
    );
    const onTable = this.lines.filter(
      (line) => table !== undefined && line.schema === name && line.table === this.fold(table),
    );
    if (onTable.some(lists)) return true;
    if (onSchema.some((line) => line.isRevoke && lists(line))) return false;
    if (this.lines.some((line) => line.schema === undefined && lists(line))) return true;
    // Of an account's several patterns that match, the server uses only one.
    const granted = onSchema.filter(({ isRevoke }) => !isRevoke);
    return granted.some(({ grantee }) => granted.every((line) => line.grantee !== grantee || lists(line)));
  }

  private fold(name: string): string {
    return this.foldsNames ? name.toLowerCase() : name;
  }

  private matches(pattern: string, schema: string): boolean {
    if (!this.hasWildcards) return pattern === schema;
    const source = pattern.replace(/\\?./gsu, (part) => {
      if (part === '%') return '.*';
      // The server's wildcard stands for one byte.
      if (part === '_') return '[\\0-\\x7f]';
      return `\\u{${[...part].at(-1)?.codePointAt(0)?.toString(16)}}`;
    });
    return new RegExp(`^${source}$`, 'su').test(schema);
  }
}

function unquoted(name: string): string | undefined {
  return name === '*' ? undefined : name.slice(1, -1).replaceAll('``', '`');
}
