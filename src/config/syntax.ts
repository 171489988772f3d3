// Parses TOML, and explains a syntax error without quoting the line, which may hold a password.

import { parse, TomlError } from 'smol-toml';
import { InvalidValue } from './errors.js';
import { pasteDamage } from './paste-damage.js';

interface Mistake {
  /** The parser's own words. */
  readonly reason: string;
  /** The line without its strings and its comment. */
  readonly code: string;
}

const ADVICE: readonly (readonly [(mistake: Mistake) => boolean, string])[] = [
  [({ reason }) => /excessively nested/.test(reason), 'lists or tables are nested too deeply; no setting needs that'],
  [({ reason }) => /redefine/.test(reason), 'this key or table is defined twice; keep one'],
  [
    ({ reason }) => /escape/.test(reason),
    'a backslash inside "…" starts an escape; double it, or write the text in single quotes',
  ],
  [({ code }) => /[“”„‘’]/.test(code), `curly quotes are not TOML; type straight ones (" or ')`],
  [({ code }) => /^\s*(\/\/|;|\/\*|--)/.test(code), 'a comment starts with #'],
  [({ code }) => /^\s*[\w.-]+\s*:/.test(code), 'TOML has key = value, not key: value'],
  [({ code }) => /=\s*$/.test(code), 'the value is missing; put it on the same line as its key'],
  [({ code }) => /=\s*(?:True|False|TRUE|FALSE)\b/.test(code), 'write true and false in lower case'],
  [
    ({ reason }) => /invalid value|numeric|invalid date|leading zero/.test(reason),
    'a value is not valid; text, addresses and durations need quotes, as in "5s"',
  ],
  [({ reason }) => /unfinished string|control characters.* strings/.test(reason), 'a closing quote may be missing'],
];

/** How much of a line is searched for the mistake. */
const MAX_LINE = 4096;

/** Throws an InvalidValue with a position. */
export function parseToml(text: string): Record<string, unknown> {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = /^(?:Invalid TOML document: )?(.*)/.exec(error.message)?.[1] ?? '';
    const line = text.split('\n')[error.line - 1]?.slice(0, MAX_LINE) ?? '';
    const code = line.replace(/"(?:[^"\\]|\\.)*"|'[^']*'|#.*/g, (found) => (found.startsWith('#') ? '' : '""'));
    const damage = pasteDamage(line, code);
    const advice = damage ? `this line ${damage}` : ADVICE.find(([applies]) => applies({ reason, code }))?.[1];
    throw new InvalidValue(`is not valid TOML: ${advice ?? reason}`, { line: error.line, column: error.column });
  }
}
