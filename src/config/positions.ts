// Finds the line and column of a key, which the TOML parser that gives the values does not keep.

import { type AST, getStaticTOMLValue, ParseError, parseTOML } from 'toml-eslint-parser';
import type { Position } from './errors.js';
import { type KeyPath, MAX_KEY_DEPTH } from './faults.js';
import { PathTree } from './path-tree.js';

/** The parser passes each character of a string as an argument, which takes room on the stack. */
const MAX_STRING = 10_000;
const STRING_OR_COMMENT = /"""(?:[^\\]|\\.)*?"{3,5}|'''.*?'{3,5}|"[^"\\]*(?:\\.[^"\\]*)*"|'[^']*'|#[^\n]*/gs;

/** All else stays at its line and column. */
function withoutLongStrings(text: string): string {
  return text.replace(STRING_OR_COMMENT, (found) => {
    if (found.length <= MAX_STRING || found.startsWith('#')) return found;
    return `""${found.slice(2).replace(/[^\n]+/g, (line) => ' '.repeat(line.length))}`;
  });
}

/** A key that the text lacks is placed at the nearest table around it. */
export function locator(text: string): (path: KeyPath) => Position {
  const root = new PathTree<Position>();

  /** Undefined for a key that lies deeper than any fault does. */
  function mark(parent: PathTree<Position>, depth: number, keys: KeyPath, { loc }: AST.TOMLNode) {
    const position = { line: loc.start.line, column: loc.start.column + 1 };
    let place = parent;
    // `[a.b.c]` and `a.b.c = 1` also bring `a` and `a.b` into being.
    for (const key of keys.slice(0, MAX_KEY_DEPTH - depth)) {
      place = place.grow([key]);
      place.value ??= position;
    }
    if (depth + keys.length > MAX_KEY_DEPTH) return undefined;
    place.value = position;
    return place;
  }

  function visit(node: AST.TOMLNode, place: PathTree<Position>, depth: number): void {
    const enter = (keys: KeyPath, at: AST.TOMLNode, inside: readonly AST.TOMLNode[]): void => {
      const inner = mark(place, depth, keys, at);
      if (inner) for (const each of inside) visit(each, inner, depth + keys.length);
    };
    if (node.type === 'TOMLTable') {
      enter(node.resolvedKey, node, node.body);
    } else if (node.type === 'TOMLKeyValue') {
      enter(getStaticTOMLValue(node.key), node, [node.value]);
    } else if (node.type === 'TOMLArray') {
      for (const [index, element] of node.elements.entries()) enter([index], element, [element]);
    } else if ('body' in node) {
      for (const entry of node.body) visit(entry, place, depth);
    }
  }

  try {
    visit(parseTOML(withoutLongStrings(text), { tomlVersion: 'latest' }), root, 0);
  } catch (error) {
    // Should the two parsers disagree about a text, or a number be too long for this one, problems still name their keys.
    if (!(error instanceof ParseError || error instanceof RangeError)) throw error;
  }

  return (path) => root.nearest(path) ?? { line: 1, column: 1 };
}
