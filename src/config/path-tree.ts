// Values by the paths of their keys, so that what lies above or below a key is found without a search.

export class PathTree<Value> {
  value: Value | undefined;
  private children: Map<PropertyKey, PathTree<Value>> | undefined;

  child(key: PropertyKey): PathTree<Value> | undefined {
    return this.children?.get(key);
  }

  at(path: readonly PropertyKey[]): PathTree<Value> | undefined {
    return this.along(path)[path.length];
  }

  /** This node and those on the way down the path, as far as they exist. */
  along(path: readonly PropertyKey[]): PathTree<Value>[] {
    const nodes: PathTree<Value>[] = [this];
    for (const key of path) {
      const next = nodes.at(-1)?.child(key);
      if (!next) break;
      nodes.push(next);
    }
    return nodes;
  }

  /** The node at the end of the path. What is missing is made. */
  grow(path: readonly PropertyKey[]): PathTree<Value> {
    let node: PathTree<Value> = this;
    for (const key of path) {
      const next = node.child(key) ?? new PathTree<Value>();
      node.children ??= new Map();
      node.children.set(key, next);
      node = next;
    }
    return node;
  }

  /** The value of the path, or else of the nearest node above it that has one. */
  nearest(path: readonly PropertyKey[]): Value | undefined {
    return this.along(path).findLast(({ value }) => value !== undefined)?.value;
  }
}
