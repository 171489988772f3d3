// What has been learnt so far about the statement under the lexer, and the steps that all its readers share.

import type { StatementKind } from '../config/statement-kinds.js';
import { type Effect, type Operand, type TableName, Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import { addTable, addUnqualified, type TableSpans } from './table-spans.js';
import { type Token, tokens } from './tokens.js';
import { lowerNameOf, nameOf, wordOf } from './values.js';

/** What rules and the choice of a source need to know of a statement. It costs strings, so it is made on request. */
export interface Outline {
  kind: StatementKind;
  /** Stands at the statement's first token; fork it to read. */
  first: Lexer;
  /** Where its last token ends. */
  end: number;
  hasWhere: boolean;
  /** Lies inside a compound statement. */
  readonly nested: boolean;
  /** What ran before it may have changed `sql_mode` or the character set to something unknown. */
  syntaxUnsure: boolean;
  readonly tables: TableName[];
  /** The schemas that it names otherwise than with a table; undefined is the current one. */
  readonly schemas: (string | undefined)[];
  dropsSchema: boolean;
  /** An UPDATE or DELETE without a WHERE of its own. */
  unfiltered: boolean;
  accessesFiles: boolean;
  /** The text that it prepares or executes. */
  dynamic: Operand | undefined;
}

const IF_EXISTS = tokens('IF', 'NOT', 'EXISTS');

export class ParseState {
  traits = 0;
  effects: Effect[] | undefined = undefined;
  outline: Outline | undefined = undefined;
  /** Those of all the statements so far. */
  readonly tableSpans: TableSpans = [];
  /** Where the first word of a SELECT or DO statement ends. */
  firstTokenEnd = 0;
  /** How many bodies of stored programs or compound statements enclose the lexer. */
  nesting = 0;
  /** What the statement sets `sql_mode` and the character set to; null where only the server can tell. */
  sqlMode: string | null | undefined = undefined;
  charset: string | null | undefined = undefined;
  syntaxUnsure = false;
  /** Some of the text may hold statements that were not seen. */
  opaque = false;

  constructor(
    readonly lexer: Lexer,
    /** Collects the outlines, if they are wanted. */
    public outlines: Outline[] | undefined,
  ) {}

  add(effect: Effect, traits = 0): void {
    this.effects ??= [];
    this.effects.push(effect);
    this.traits |= traits;
  }

  openOutline(): Outline | undefined {
    this.outline = this.outlines && {
      kind: 'other',
      first: this.lexer.fork(),
      end: this.lexer.start,
      hasWhere: false,
      nested: this.nesting > 0,
      syntaxUnsure: this.syntaxUnsure || this.nesting > 0,
      tables: [],
      schemas: [],
      dropsSchema: false,
      unfiltered: false,
      accessesFiles: false,
      dynamic: undefined,
    };
    if (this.outline) this.outlines?.push(this.outline);
    return this.outline;
  }

  note(fact: 'hasWhere' | 'dropsSchema' | 'unfiltered' | 'accessesFiles'): void {
    if (this.outline) this.outline[fact] = true;
  }

  /** Reads `name` or `schema.name` as a table that the statement opens. */
  table(): void {
    this.readTable(this.outline !== undefined);
  }

  /** The same, for a caller that needs the name. */
  namedTable(): TableName | undefined {
    return this.readTable(true);
  }

  /** Reads the name of a routine, trigger or event, which tells only its schema. */
  objectName(): void {
    const { lexer } = this;
    if (!lexer.atName()) return;
    const first = nameOf(lexer);
    const qualified = lexer.next() === '.';
    if (qualified && lexer.next() !== ';') lexer.next();
    this.outline?.schemas.push(qualified ? first : undefined);
  }

  schemaName(): string | undefined {
    if (!this.lexer.atName()) return undefined;
    const schema = nameOf(this.lexer);
    this.outline?.schemas.push(schema);
    this.lexer.next();
    return schema;
  }

  /** Reads one token as a name in lower case. */
  lowerName(): string {
    if (this.lexer.atStatementEnd()) return '';
    const name = lowerNameOf(this.lexer);
    this.lexer.next();
    return name;
  }

  skipIfExists(): void {
    this.lexer.skipAny(IF_EXISTS);
  }

  /** Stops at the token, or else at the statement's end, and says whether it found it. */
  skipTo(token: Token): boolean {
    const { lexer } = this;
    while (lexer.token !== token && !lexer.atStatementEnd()) lexer.next();
    return lexer.token === token;
  }

  /** Takes all the remaining text for part of this statement, which could then do anything. */
  giveUp(): void {
    this.doubt();
    while (this.lexer.token !== 'end') this.lexer.next();
  }

  doubt(): void {
    this.traits |= Trait.UNPARSED | Trait.ROUTINE;
    this.opaque = true;
  }

  private readTable(named: boolean): TableName | undefined {
    const { lexer } = this;
    lexer.accept('.'); // ODBC's spelling of the current schema
    if (!lexer.atName()) return undefined;
    let schema: string | undefined;
    let name = named ? nameOf(lexer) : '';
    let word = wordOf(lexer);
    const { start, end } = lexer;
    if (lexer.next() === '.' && lexer.next() !== ';') {
      if (word.system === 'schema') this.traits |= Trait.SYSTEM_SCHEMA;
      schema = name;
      name = named ? nameOf(lexer) : '';
      word = wordOf(lexer);
      addTable(this.tableSpans, start, end, lexer.start, lexer.end);
      lexer.next();
    } else addUnqualified(this.tableSpans, start, end);
    this.traits |= word.system === 'variables' ? Trait.USES_TABLES | Trait.LISTS_VARIABLES : Trait.USES_TABLES;
    if (!named) return undefined;
    const table = { schema, name };
    this.outline?.tables.push(table);
    return table;
  }
}
