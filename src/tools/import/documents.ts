// Reads a YAML or .properties file into its documents. No message quotes the file, since any line may hold a password.

import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { parseLines } from 'dot-properties';
import { type Document, type ErrorCode, LineCounter, parseAllDocuments } from 'yaml';
import { ConfigError, InvalidValue } from '../../config/errors.js';
import { pasteDamage } from '../../config/paste-damage.js';
import { readText } from '../../config/text-file.js';
import { Properties, type Property, pathOf } from './properties.js';

const YAML_FAULTS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab is used to indent; use spaces',
  DUPLICATE_KEY: 'a key is repeated; merge the two',
  BAD_INDENT: 'the indentation is wrong',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts no escape; use single quotes',
  BAD_SCALAR_START: 'a value starts with a reserved character; put it in quotes',
  MISSING_CHAR: 'a quote, a bracket or the ": " after a key is missing',
};

/** What Maven replaces at build time, such as `@profile@`. Until then it is not valid YAML. */
const BUILD_TOKEN = /(?<=(?::|^[ \t]*-)[ \t]{1,80})@[\w.-]+@(?=[ \t]*(?:#.*)?$)/gm;

/** A line up to its value. In YAML, the space after the colon is syntax too. */
const KEY = /^[\s\u200b]*[\w.[\]-]+[\s\u200b]*(?:[=：＝]|:\s?)/;

interface Damage {
  readonly line: number;
  readonly fault: string;
}

export function readDocuments(path: string, notes: string[]): Properties[] {
  try {
    const text = decode(path, notes);
    const isYaml = /\.ya?ml$/i.test(path) || (!/\.properties$/i.test(path) && !/^[\w.[\]-]+ *=/m.test(text));
    const damage = firstDamage(text);
    // Such a line often parses, as a key that means nothing.
    if (damage) notes.push(`line ${damage.line} of ${basename(path)} may be misread: it ${damage.fault}`);
    return (isYaml ? fromYaml(text, damage) : fromProperties(text)).map((document) => new Properties(document));
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    throw new ConfigError(path, [{ position: error.position, message: `the file ${error.message}` }]);
  }
}

function decode(path: string, notes: string[]): string {
  try {
    return readText(path);
  } catch (error) {
    // Java defines the format as ISO-8859-1, and Spring reads it so.
    if (!/\.properties$/i.test(path) || !(error as Error).message.startsWith('is not UTF-8')) throw error;
    const text = readFileSync(path, 'latin1')
      .replace(/^\xef\xbb\xbf/, '')
      .replace(/\r\n?/g, '\n');
    if (/^[ \t]*[^#!\s].*[\x80-\xff]/m.test(text)) {
      notes.push(`${basename(path)} is not UTF-8, and is read as ISO-8859-1; if names look wrong, save it as UTF-8`);
    }
    return text;
  }
}

function firstDamage(text: string): Damage | undefined {
  for (const [index, line] of text.split('\n').entries()) {
    const fault = pasteDamage(line, KEY.exec(line)?.[0] ?? '');
    if (fault) return { line: index + 1, fault };
  }
  return undefined;
}

function fromProperties(text: string): Property[][] {
  return text.split(/^[#!]---[ \t]*$/m).map((document) =>
    parseLines(document)
      .filter((line) => Array.isArray(line))
      .map(([key = '', value = '']) => ({ path: pathOf(key), value })),
  );
}

function fromYaml(text: string, damage: Damage | undefined): Property[][] {
  const lineCounter = new LineCounter();
  // With this schema every value stays the text that was written: 0123 is no octal number.
  const options = { schema: 'failsafe', merge: true, prettyErrors: false, logLevel: 'error', lineCounter } as const;
  return parseAllDocuments(text.replace(BUILD_TOKEN, "'$&'"), options).map((document) => {
    const [error] = document.errors;
    if (!error) return flatten(contentOf(document), []);
    // The parser stumbles only on a later line.
    if (damage)
      throw new InvalidValue(`is not valid YAML: this line ${damage.fault}`, { line: damage.line, column: 1 });
    const { line, col } = lineCounter.linePos(error.pos[0]);
    const fault = YAML_FAULTS[error.code] ?? 'check the indentation, and that a space follows each colon';
    throw new InvalidValue(`is not valid YAML: ${fault}`, { line, column: col });
  });
}

function contentOf(document: Document): unknown {
  try {
    const content = document.toJS();
    // Fails for an alias inside its own anchor.
    JSON.stringify(content);
    return content;
  } catch {
    throw new InvalidValue('has an alias that cannot be resolved; put a value that starts with "*" in quotes');
  }
}

function flatten(node: unknown, path: readonly string[]): Property[] {
  if (typeof node === 'object' && node !== null) {
    return Object.entries(node).flatMap(([key, child]) => flatten(child, [...path, ...pathOf(key)]));
  }
  const value = String(node ?? '');
  return path.length > 0 ? [{ path, value: /^(~|null)$/.test(value) ? '' : value }] : [];
}
