// Reads a YAML or .properties file into its documents. No message quotes the file, since any line may hold a password.

import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { Pair, parseLines } from 'dot-properties';
import { ConfigError, InvalidValue } from '../../config/errors.js';
import { pasteDamage } from '../../config/paste-damage.js';
import { readText } from '../../config/text-file.js';
import { MAX_DEPTH, TOO_DEEP } from './limits.js';
import { Properties, type Property, pathOf } from './properties.js';
import { type Damage, fromYaml } from './yaml-documents.js';

/** A line up to its value. In YAML, the space after the colon is syntax too. */
const KEY = /^[\s\u200b]*[\w.[\]-]+[\s\u200b]*(?:[=：＝]|:\s?)/;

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
  const documents = text.split(/^[#!]---[ \t]*$/m);
  return documents.map((document, index) =>
    parseLines(document, true)
      .filter((line) => line instanceof Pair)
      .map(({ key, value, range: [start] }) => {
        const path = pathOf(key);
        if (path.length <= MAX_DEPTH) return { path, value };
        const before = documents.slice(0, index).join('') + document.slice(0, start);
        throw new InvalidValue(TOO_DEEP, { line: before.split('\n').length, column: 1 });
      }),
  );
}
