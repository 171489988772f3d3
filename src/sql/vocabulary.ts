// Every word that the lexer knows, found by the hash of its bytes so that no string is made.

import type { ServerVersion } from '../dialect/version.js';
import type { TableName } from './facts.js';
import { type Behavior, FUNCTION_GROUPS, type FunctionGroup, QUOTABLE, SPACE_SENSITIVE } from './functions.js';
import { type Keyword, RESERVED, UNRESERVED } from './keywords.js';

export interface Word {
  readonly text: string;
  readonly token: Keyword | 'name';
  readonly reserved: boolean;
  readonly builtIn: FunctionGroup | undefined;
  readonly spaceSensitive: boolean;
  readonly quotable: boolean;
  /** It names one of the servers' own schemas, or a table in them about a session's variables or about connections. */
  readonly system: 'schema' | 'variables' | 'connections' | undefined;
}

/** Replicas on RDS do not replicate `innodb_memcache`. */
const SYSTEM_SCHEMAS = ['information_schema', 'innodb_memcache', 'mysql', 'performance_schema', 'sys'];
const VARIABLE_TABLES = ['session_variables', 'system_variables', 'variables_by_thread', 'variables_info'];

const CONNECTION_TABLES = 'processlist session_status innodb_trx metadata_lock_info general_log slow_log';

export const UNKNOWN_WORD: Word = {
  text: '',
  token: 'name',
  reserved: false,
  builtIn: undefined,
  spaceSensitive: false,
  quotable: false,
  system: undefined,
};

function collectWords(): Word[] {
  const words = new Map<string, Word>();
  const define = (names: string | readonly string[], fields: Partial<Word>): void => {
    for (const name of typeof names === 'string' ? names.split(/\s+/) : names) {
      const text = name.toUpperCase();
      words.set(text, { ...(words.get(text) ?? UNKNOWN_WORD), ...fields, text });
    }
  };
  for (const token of RESERVED) define(token, { token, reserved: true });
  for (const token of UNRESERVED) define(token, { token });
  for (const builtIn of FUNCTION_GROUPS) define(builtIn.names, { builtIn });
  define(SPACE_SENSITIVE, { spaceSensitive: true });
  define(QUOTABLE, { quotable: true });
  define(SYSTEM_SCHEMAS, { system: 'schema' });
  define(VARIABLE_TABLES, { system: 'variables' });
  define(CONNECTION_TABLES, { system: 'connections' });
  return [...words.values()];
}

export const WORDS: readonly Word[] = collectWords();

/** Adds a byte to the hash of a word, whatever its case. A word's hash starts at 0. */
export function hashStep(hash: number, byte: number): number {
  return (Math.imul(hash, 31) + (byte | 0x20)) | 0;
}

const SLOT_BITS = 12;
const SLOT_MASK = (1 << SLOT_BITS) - 1;
const slotWords = new Array<Word>(SLOT_MASK + 1).fill(UNKNOWN_WORD);
const slotHashes = new Int32Array(SLOT_MASK + 1);
const firstSlot = (hash: number): number => Math.imul(hash, 0x9e3779b1) >>> (32 - SLOT_BITS);

for (const word of WORDS) {
  const hash = Buffer.from(word.text).reduce(hashStep, 0);
  let slot = firstSlot(hash);
  while (slotWords[slot] !== UNKNOWN_WORD) slot = (slot + 1) & SLOT_MASK;
  slotWords[slot] = word;
  slotHashes[slot] = hash;
}

/** Whether the bytes at `start` are `text`, which is in upper case, in any case. */
export function spells(sql: Buffer, start: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) {
    const byte = sql[start + i] ?? 0;
    if ((byte >= 0x61 && byte <= 0x7a ? byte - 0x20 : byte) !== text.charCodeAt(i)) return false;
  }
  return true;
}

export function findWord(sql: Buffer, start: number, end: number, hash: number): Word {
  for (let slot = firstSlot(hash); ; slot = (slot + 1) & SLOT_MASK) {
    const word = slotWords[slot] as Word;
    if (word === UNKNOWN_WORD) return word;
    if (slotHashes[slot] === hash && word.text.length === end - start && spells(sql, start, word.text)) return word;
  }
}

/** What calling the word does on a server; undefined if it is not built in there. */
export function behaviorOn(server: ServerVersion, word: Word): Behavior | undefined {
  const versions = server.flavor === 'mysql' ? word.builtIn?.mysql : word.builtIn?.mariadb;
  return versions && server.number >= versions[0] && server.number < versions[1] ? word.builtIn?.behavior : undefined;
}

export function isSystemSchema(name: string): boolean {
  // Comparing lengths first spares most statements the conversion.
  return SYSTEM_SCHEMAS.some((schema) => schema.length === name.length && schema === name.toLowerCase());
}

/** Whether a system table of this name shows connections, by their thread ids or their status. */
export function isAboutConnections({ schema = '', name }: TableName): boolean {
  return /^(performance_schema|sys)$/i.test(schema) || CONNECTION_TABLES.split(' ').includes(name.toLowerCase());
}
