// Splits a command into statements. A server reads each only after running the last, so the syntax may change between.

import { BACK_QUOTE, BACKSLASH, DELETE, DOUBLE_QUOTE, QUOTE } from './bytes.js';
import { type Syntax, Trait } from './facts.js';
import type { ParseState } from './parse-state.js';

/** The modes that include ANSI_QUOTES. */
const ANSI_MODES = new Set(['ansi_quotes', 'ansi', 'db2', 'maxdb', 'mssql', 'oracle', 'postgresql']);

/** Whether the escapes of `sql_mode` could move the end of a string in the text from `start` on. */
export function dependsOnMode(sql: Buffer, start: number): boolean {
  for (let at = sql.indexOf(BACKSLASH, start); at >= 0; at = sql.indexOf(BACKSLASH, at + 1)) {
    if (sql[at + 1] === QUOTE || sql[at + 1] === DOUBLE_QUOTE) return true;
  }
  return false;
}

/** Whether the character set could: by a second byte that looks like a quote or an escape, or by a no-break space. */
export function dependsOnCharset(sql: Buffer, start: number): boolean {
  for (let at = start; at < sql.length; at++) {
    const byte = sql[at] as number;
    if (byte <= DELETE) continue;
    if (sql[at + 1] === BACKSLASH || sql[at + 1] === BACK_QUOTE) return true;
    if ((byte === 0xa0 || byte === 0xff) && (sql[at - 1] ?? 0) <= DELETE) return true;
  }
  return false;
}

function syntaxAfter({ lexer: { syntax }, sqlMode, charset }: ParseState): Syntax {
  const modes = sqlMode?.split(',').map((mode) => mode.trim());
  return {
    server: syntax.server,
    ansiQuotes: modes ? modes.some((mode) => ANSI_MODES.has(mode)) : syntax.ansiQuotes,
    noBackslashEscapes: modes ? modes.includes('no_backslash_escapes') : syntax.noBackslashEscapes,
    charset: charset ?? syntax.charset,
  };
}

export class Batch {
  // The text that remains only shrinks, so one search for each is enough.
  private modeChecked = false;
  private charsetChecked = false;

  constructor(private readonly state: ParseState) {}

  /** Moves from the semicolon after a statement to the next statement, and says whether there is one. */
  advance(): boolean {
    const { state } = this;
    const { lexer, sqlMode, charset } = state;
    const rest = lexer.end;
    if (sqlMode !== undefined || charset !== undefined) lexer.switchSyntax(syntaxAfter(state));
    while (lexer.accept(';'));
    if (lexer.is('end')) return false;

    state.traits = 0;
    state.syntaxUnsure ||= sqlMode === null || charset === null;
    state.effects = state.sqlMode = state.charset = undefined;
    if (sqlMode === null && !this.modeChecked) {
      this.modeChecked = true;
      if (dependsOnMode(lexer.sql, rest)) state.doubt();
    }
    if (charset === null && !this.charsetChecked) {
      this.charsetChecked = true;
      if (dependsOnCharset(lexer.sql, rest)) state.doubt();
    }
    return true;
  }
}

/** Adds what the lexer had to say of the text so far. */
export function noteFlaw(state: ParseState): void {
  if (state.lexer.flaw === 'ambiguous') state.doubt();
  if (state.lexer.flaw === 'unclosed') state.traits |= Trait.UNPARSED;
}
