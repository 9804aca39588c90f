// What the writer and the reader of a stored value agree on. docs/internals/value-format.md describes it.

/** The first element of the MessagePack array `[version, value]`. */
export const VERSION = 1;

/** How many objects may lie one inside the other. It keeps every walk far from the end of the stack. */
export const DEPTH_MAX = 256;

/** The most bytes that a value may take once it is encoded. */
export const SIZE_MAX = 64 * 1024 * 1024;

/** The only key of a map that stands for something MessagePack has no type for: `{ "$": [type, ...fields] }`. */
export const TAG_KEY = "$";

/** A value as the library sees it: only MessagePack's own types, which every library and language reads alike. */
export type Tree = null | boolean | number | string | Uint8Array | Tree[] | { [key: string]: Tree };

/** The classes of error that come back as themselves. Any other comes back as the one of these that it extends. */
export const ERROR_TYPES = [
  "AggregateError",
  "EvalError",
  "RangeError",
  "ReferenceError",
  "SyntaxError",
  "TypeError",
  "URIError",
  "Error",
] as const;

/** The views that are stored with their type. A Uint8Array needs none: it is MessagePack's `bin`. */
export const VIEW_TYPES = [
  "Int8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
  "DataView",
] as const;

/** The properties that an error has without their being enumerable. */
export const ERROR_FIELDS = ["name", "message", "stack", "cause", "errors"] as const;
