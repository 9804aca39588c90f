// What a layout is made of, as the rest of the library sees it.

export interface Field {
  readonly name: string;
  readonly offset: number;
  readonly node: Node;
}

export interface Node {
  /** The name of its maker in `t`, such as "u32", "struct" or "vec". */
  readonly kind: string;
  readonly size: number;
  readonly align: number;
  /** Whether all of the value lies in its `size` bytes. Only such layouts can be in a segment. */
  readonly fixed: boolean;
  /** Whether a view of it gives users access to the ArrayBuffer that it lies in. */
  readonly exposes?: boolean;
  /** The length of an array, a string or bytes. */
  readonly length?: number;
  /** The fields of a struct. */
  readonly fields?: readonly Field[];
  /** The element of an array. */
  readonly element?: Node;
  /** What any other kind contains, each with the text that it adds to a path. May lead back to itself. */
  parts?(): readonly (readonly [step: string, node: Node])[];
}

/** Views of structs and arrays are objects; anything else is read and written whole. */
export function isCompound(node: Node): boolean {
  return node.kind === "struct" || node.kind === "array";
}

export function alignUp(offset: number, align: number): number {
  return Math.ceil(offset / align) * align;
}

/** Remembers what `make` gives for each node. */
export function memoized<T>(make: (node: Node) => T): (node: Node) => T {
  const made = new WeakMap<Node, T>();
  return (node) => {
    if (!made.has(node)) made.set(node, make(node));
    return made.get(node)!;
  };
}
