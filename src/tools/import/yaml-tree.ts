// Checks the keys of a parsed YAML document, and puts what each alias stands for in its place. The library can do
// both, but searches anew for each key and each alias, and refuses an anchor that is used a hundred times.

import {
  type Document,
  isAlias,
  isCollection,
  isNode,
  isPair,
  isScalar,
  type Node,
  type Pair,
  type Scalar,
} from 'yaml';
import { MAX_ALIASED_NODES, MAX_ALIASED_TEXT, MAX_DEPTH, MAX_KEY_LENGTH, TOO_DEEP } from './limits.js';
import { pathOf } from './properties.js';

/** Of a node with all its aliases written out. */
interface Extent {
  nodes: number;
  text: number;
  /** The most parts and characters that a key has from here down. */
  depth: number;
  keyLength: number;
}

/** The message continues a sentence about the file. */
export type Refuse = (message: string, offset: number) => never;

export class YamlTree {
  private readonly anchors = new Map<string, Node>();
  /** An anchored node is here once its end has been read. */
  private readonly extents = new Map<Node, Extent>();
  private readonly aliased = { nodes: 0, text: 0 };

  /** One serves all the documents of a file, since the limits are the file's. */
  constructor(private readonly refuse: Refuse) {}

  resolve(document: Document): void {
    this.anchors.clear();
    this.read(document.contents);
  }

  private read(node: unknown): [unknown, Extent] {
    const extent = { nodes: 1, text: 0, depth: 0, keyLength: 0 };
    if (isPair(node)) return [node, this.readPair(node)];
    if (!isNode(node)) return [node, extent];
    if (isAlias(node)) return this.readAlias(node.source, offsetOf(node));
    if (node.anchor) this.anchors.set(node.anchor, node);
    if (isCollection(node)) this.readItems(node.items, extent, offsetOf(node));
    else extent.text = textOf(node).length;
    if (node.anchor) this.extents.set(node, extent);
    return [node, extent];
  }

  private readItems(items: unknown[], extent: Extent, offset: number): void {
    const keys = new Set<unknown>();
    for (const [index, item] of items.entries()) {
      if (isPair(item) && isScalar(item.key)) {
        if (keys.has(item.key.value))
          this.refuse('is not valid YAML: a key is repeated; merge the two', offsetOf(item.key));
        keys.add(item.key.value);
      }
      const [target, inner] = this.read(item);
      items[index] = target;
      extent.nodes += inner.nodes;
      extent.text += inner.text;
      extent.depth = Math.max(extent.depth, inner.depth + (isPair(item) ? 0 : 1));
      extent.keyLength = Math.max(extent.keyLength, inner.keyLength);
    }
    if (extent.depth > MAX_DEPTH) this.refuse(TOO_DEEP, offset);
  }

  private readPair(pair: Pair): Extent {
    const offset = offsetOf(pair.key);
    const [[key, name], [value, inner]] = [this.read(pair.key), this.read(pair.value)];
    Object.assign(pair, { key, value });
    const depth = Math.max(1, isScalar(key) ? pathOf(textOf(key)).length : name.nodes) + inner.depth;
    const keyLength = name.text + inner.keyLength;
    if (depth > MAX_DEPTH) this.refuse(TOO_DEEP, offset);
    if (keyLength > MAX_KEY_LENGTH) {
      this.refuse(`has a key of more than ${MAX_KEY_LENGTH} characters; shorten it or remove it`, offset);
    }
    return { nodes: name.nodes + inner.nodes, text: name.text + inner.text, depth, keyLength };
  }

  private readAlias(name: string, offset: number): [Node, Extent] {
    const target = this.anchors.get(name);
    const extent = target && this.extents.get(target);
    if (!target || !extent) {
      this.refuse('has an alias that cannot be resolved; put a value that starts with "*" in quotes', offset);
    }
    this.aliased.nodes += extent.nodes;
    this.aliased.text += extent.text;
    if (this.aliased.nodes > MAX_ALIASED_NODES || this.aliased.text > MAX_ALIASED_TEXT) {
      this.refuse('has aliases that repeat too much of it; remove those that no data source needs', offset);
    }
    return [target, extent];
  }
}

function textOf({ source, value }: Scalar): string {
  return source ?? String(value);
}

function offsetOf(node: unknown): number {
  return (isNode(node) && node.range?.[0]) || 0;
}
