// Surveys commands, and remembers the common ones that differ only in their literals.

import { LRUCache } from 'lru-cache';
import type { StatementKind } from '../config/statement-kinds.js';
import type { Syntax } from '../sql/facts.js';
import { Lexer } from '../sql/lexer.js';
import { Template, templateKey } from '../sql/template.js';
import { type Subject, Survey } from './subjects.js';

type Findings = Pick<Survey, 'subjects' | 'incomplete'>;

interface Entry {
  readonly template: Template;
  readonly schema: string | undefined;
  /** Its text has been taken out. */
  readonly subject: Subject;
  /** The bytes after its last token. */
  readonly tail: number;
}

/** In these, a literal is only ever a value. */
const KINDS = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete', 'begin', 'commit']);
const MAX_ENTRIES = 2048;
const MAX_BYTES = 4096;
const NO_TEXT = Buffer.alloc(0);

export class RuleInputCache {
  private readonly entries = new LRUCache<number, Entry>({ max: MAX_ENTRIES });
  /** The keys of recent misses. An entry costs more than a survey, so a statement must come twice to get one. */
  private readonly missed = new Int32Array(MAX_ENTRIES / 4);

  constructor(private readonly thorough: boolean) {}

  survey(sql: Buffer, start: number, syntax: Syntax, schema: string | undefined): Findings {
    if (sql.length - start > MAX_BYTES) return new Survey(sql, start, syntax, schema, this.thorough);
    const key = templateKey(sql, start, syntax, seedOf(schema ?? ''));
    const entry = this.entries.get(key);
    // Keys can collide; the template is compared byte by byte.
    if (entry && entry.schema === schema && entry.template.fits(sql, start, syntax)) {
      return { subjects: [withText(entry.subject, new Lexer(sql, start, syntax), entry.tail)], incomplete: false };
    }

    const survey = new Survey(sql, start, syntax, schema, this.thorough);
    const slot = (Math.imul(key, 0x9e3779b1) >>> 16) % this.missed.length;
    const repeated = this.missed[slot] === key;
    this.missed[slot] = key;
    const [subject, another] = survey.subjects;
    if (repeated && subject && !another && !survey.incomplete && KINDS.has(subject.outline.kind)) {
      const { first, end } = subject.outline;
      const blank = withText(subject, new Lexer(NO_TEXT, 0, syntax), 0);
      // After SET STATEMENT … FOR or ANALYZE, the statement proper does not start at the first token.
      if (first.start === firstToken(new Lexer(sql, start, syntax)).start) {
        this.entries.set(key, {
          template: new Template(sql, start, syntax),
          schema,
          subject: blank,
          tail: sql.length - end,
        });
      }
    }
    return survey;
  }
}

function seedOf(schema: string): number {
  let seed = 0;
  for (let i = 0; i < schema.length; i++) seed = (Math.imul(seed, 31) + schema.charCodeAt(i)) | 0;
  return seed;
}

function firstToken(lexer: Lexer): Lexer {
  lexer.next();
  return lexer;
}

/** The subject as it is in the text of a lexer that has not moved yet. */
function withText(subject: Subject, lexer: Lexer, tail: number): Subject {
  const { start, sql } = lexer;
  const outline = { ...subject.outline, first: firstToken(lexer), end: sql.length - tail };
  return { ...subject, outline, start, end: sql.length };
}
