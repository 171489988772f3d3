// Walks queries and expressions for their tables, calls, variables and lock clauses. It does not check grammar.

import { type OpenArgument, readName, useSequence } from './calls.js';
import { CteScopes } from './cte-scopes.js';
import { Trait } from './facts.js';
import type { Lexer } from './lexer.js';
import type { ParseState } from './parse-state.js';
import { tokens } from './tokens.js';
import { nameOf, wordOf } from './values.js';
import { readSystemVariable, readUserVariable } from './variables.js';
import { isAboutConnections } from './vocabulary.js';

/** `expression`: FROM means no table, as in TRIM(… FROM …). `from`: a comma leads to one. `query`: any other clause. */
type Clause = 'expression' | 'query' | 'from' | 'with';

/** Says whether the current token, which is outside all parentheses, ends the walk. */
export type Stop = (lexer: Lexer) => boolean;

/** One level of parentheses. */
interface Frame {
  readonly parent: Frame | undefined;
  readonly depth: number;
  clause: Clause;
  argument: OpenArgument | undefined;
}

/** Deeper than the servers' parsers go. */
const MAX_DEPTH = 32_000;
const QUERY_STARTS = tokens('SELECT', 'WITH', 'VALUES', 'TABLE');
const AFTER_CTES = tokens('SELECT', 'VALUES', 'TABLE', 'UPDATE', 'DELETE', 'INSERT', 'REPLACE');

/** Words that may follow a table, and that the lexer takes for names. */
const NO_ALIAS = /^(inner|cross|natural|force|window|except|intersect|minus|offset|returning)$/i;

export class Walk {
  /** A WHERE stood outside all parentheses. */
  filtered = false;
  private readonly lexer: Lexer;
  private frame: Frame;
  private ctes: CteScopes | undefined = undefined;

  constructor(
    private readonly state: ParseState,
    clause: Clause,
  ) {
    this.lexer = state.lexer;
    this.frame = { parent: undefined, depth: 0, clause, argument: undefined };
  }

  run(stop?: Stop): void {
    const { lexer } = this;
    while (!lexer.atStatementEnd() && !(stop && this.frame.depth === 0 && stop(lexer))) this.step();
  }

  /** Reads the WITH clause that a statement starts with, up to the word that tells its kind. */
  leadingCtes(): void {
    this.step();
    this.run(({ token }) => AFTER_CTES.has(token));
  }

  /** Reads the start of a table reference; aliases, index hints and join conditions are left to the walk. */
  tableReference(): void {
    const { lexer, state } = this;
    this.frame.clause = 'from';
    while (lexer.is('(') || lexer.is('{') || (lexer.is('LATERAL') && lexer.peek() === '(')) {
      if (lexer.accept('(')) {
        this.open('from', undefined);
        if (QUERY_STARTS.has(lexer.token)) state.traits |= Trait.USES_TABLES;
      } else if (lexer.accept('{')) state.lowerName();
      else lexer.next();
    }
    if (lexer.is('JSON_TABLE') && lexer.peek() === '(') {
      state.traits |= Trait.USES_TABLES;
      lexer.next();
    } else this.tableName();
  }

  private tableName(): void {
    const { lexer, state } = this;
    if (this.ctes && lexer.atName() && this.ctes.has(nameOf(lexer)) && lexer.peek() !== '.') {
      state.traits |= Trait.USES_TABLES;
      lexer.next();
    } else if (lexer.atName() || lexer.is('.')) {
      if (wordOf(lexer).system) this.systemTable();
      else state.table();
      if (lexer.is('(')) state.traits |= Trait.ROUTINE;
    }
  }

  private systemTable(): void {
    const { lexer, state } = this;
    const { start } = lexer;
    const table = state.namedTable();
    if (!table || !isAboutConnections(table)) return;
    const hasAlias =
      lexer.is('AS') || (lexer.atName() && !NO_ALIAS.test(lexer.sql.toString('latin1', lexer.start, lexer.end)));
    state.add({ type: 'connection_table', table, hasAlias, start, end: lexer.previousEnd });
  }

  private step(): void {
    const { lexer, state, frame } = this;
    switch (lexer.token) {
      case 'name':
      case 'quoted_name':
        this.name();
        return;
      case 'number':
      case '=':
      case 'parameter':
        lexer.next();
        return;
      case ',':
        this.endArgument();
        lexer.next();
        if (frame.clause === 'from') this.tableReference();
        else if (frame.clause === 'with') this.cte();
        return;
      case '(':
        lexer.next();
        this.open('expression', undefined);
        return;
      case ')':
        this.close();
        return;
      case 'user_variable':
        readUserVariable(state);
        return;
      case '@@':
        readSystemVariable(state);
        return;
      default:
        if (lexer.atName()) this.unreservedWord();
        else this.reservedWord();
    }
  }

  private name(): void {
    const called = readName(this.state);
    if (called) this.open('expression', called === true ? undefined : called);
  }

  private reservedWord(): void {
    const { lexer, state, frame } = this;
    const { token, previous } = lexer;
    lexer.next();
    switch (token) {
      case 'SELECT':
        state.traits |= Trait.HAS_SELECT;
        frame.clause = 'query';
        break;
      case 'FROM':
        if (frame.clause !== 'expression') this.tableReference();
        break;
      case 'WHERE':
        this.filtered ||= frame.depth === 0;
        state.note('hasWhere');
        this.endTables();
        break;
      case 'JOIN':
        this.tableReference();
        break;
      case 'STRAIGHT_JOIN':
        if (frame.clause === 'from') this.tableReference();
        break;
      case 'TABLE':
        state.traits |= Trait.HAS_SELECT;
        frame.clause = 'query';
        this.tableName();
        break;
      case 'VALUES':
        // After an operator it is the function, which a join's condition may call.
        if (previous === '(' || frame.clause === 'with') this.endTables();
        break;
      case 'LIMIT':
        if (lexer.peek() === ',') state.traits |= Trait.HIDDEN_ROWS;
        this.endTables();
        break;
      case 'UNION':
      case 'SQL_CALC_FOUND_ROWS':
        state.traits |= Trait.HIDDEN_ROWS;
        this.endTables();
        break;
      case 'GROUP':
      case 'HAVING':
      case 'ORDER':
      case 'SET':
        this.endTables();
        break;
      case 'UPDATE': // ON DUPLICATE KEY UPDATE
        this.endQuery();
        break;
      case 'INTO':
        state.traits |= Trait.INTO;
        if (lexer.is('OUTFILE') || lexer.is('DUMPFILE')) {
          state.traits |= Trait.INTO_FILE;
          state.note('accessesFiles');
        }
        this.endTables();
        break;
      case 'FOR':
        this.afterFor();
        break;
      case 'LOCK':
        state.traits |= Trait.LOCKING_READ;
        break;
      case 'MATCH': // its columns need no parentheses
        if (!lexer.is('(')) skipMatchColumns(lexer);
        break;
      case 'PROCEDURE':
        state.traits |= Trait.ROUTINE;
        break;
      case 'WITH':
        if (this.startsCtes()) this.beginCtes();
        break;
    }
  }

  private unreservedWord(): void {
    const { lexer, state } = this;
    switch (lexer.token) {
      case 'NEXT':
      case 'PREVIOUS':
        if (lexer.peek() !== 'VALUE' || lexer.peek(2) !== 'FOR') break;
        useSequence(state, lexer.is('NEXT') ? 'next_value' : 'last_value');
        state.skipTo('FOR');
        lexer.next();
        state.table();
        return;
      case 'OFFSET':
      case 'EXCEPT':
      case 'INTERSECT':
      case 'MINUS':
        state.traits |= Trait.HIDDEN_ROWS;
        break;
      case 'WINDOW':
        if (lexer.peek(2) === 'AS' && lexer.peek(3) === '(') this.endTables();
        break;
      case 'RETURNING':
        if (lexer.syntax.server.flavor === 'mariadb') this.endQuery();
        break;
      case 'CYCLE': // its list of columns is not a list of CTEs
        if (this.frame.clause !== 'with') break;
        while (lexer.next() === ',' || lexer.atName());
        return;
    }
    this.name();
  }

  private afterFor(): void {
    const { lexer, state } = this;
    if (lexer.accept('UPDATE') || lexer.accept('SHARE')) {
      state.traits |= Trait.LOCKING_READ;
      this.endTables();
    } else if (lexer.accept('SYSTEM_TIME')) lexer.accept('FROM');
    else if (lexer.is('PORTION') && lexer.peek(3) === 'FROM') {
      state.skipTo('FROM');
      lexer.next();
    }
    // In an index hint these words start no clause.
    else if (lexer.is('JOIN') || lexer.is('ORDER') || lexer.is('GROUP')) lexer.next();
  }

  /** Tells `WITH name AS` and `WITH name (` from WITH ROLLUP, WITH TIES and their kin. */
  private startsCtes(): boolean {
    const { lexer } = this;
    return lexer.is('RECURSIVE') || (lexer.atName() && (lexer.peek() === 'AS' || lexer.peek() === '('));
  }

  private beginCtes(): void {
    this.frame.clause = 'with';
    this.ctes ??= new CteScopes();
    this.ctes.begin(this.frame.depth, this.lexer.accept('RECURSIVE'));
    this.cte();
  }

  /** Reads `name [(columns)] AS (`. */
  private cte(): void {
    const { lexer } = this;
    if (!lexer.atName()) return;
    const name = nameOf(lexer);
    if (lexer.next() === '(' && this.state.skipTo(')')) lexer.next();
    if (!lexer.accept('AS') || !lexer.accept('(')) return;
    this.ctes?.define(name);
    this.open('expression', undefined);
  }

  private endTables(): void {
    if (this.frame.clause !== 'expression') this.frame.clause = 'query';
  }

  /** What follows belongs to the statement around the query, and does not see the query's CTEs. */
  private endQuery(): void {
    this.endTables();
    if (this.frame.depth === 0) this.ctes = undefined;
  }

  private open(clause: Clause, argument: OpenArgument | undefined): void {
    const parent = this.frame;
    if (parent.depth === MAX_DEPTH) this.state.giveUp();
    else this.frame = { parent, depth: parent.depth + 1, clause, argument };
  }

  private close(): void {
    this.endArgument();
    if (this.frame.parent) {
      this.frame = this.frame.parent;
      this.ctes?.returnTo(this.frame.depth);
    } else this.ctes = undefined;
    this.lexer.next();
  }

  private endArgument(): void {
    const { frame } = this;
    if (!frame.argument) return;
    frame.argument.end = Math.max(frame.argument.start, this.lexer.previousEnd);
    frame.argument = undefined;
  }
}

function skipMatchColumns(lexer: Lexer): void {
  while (!lexer.accept('AGAINST') && (lexer.atName() || lexer.is(',') || lexer.is('.'))) lexer.next();
}
