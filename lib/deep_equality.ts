// Lets deep equality see the contents of Blocks and views, whose fields are all private.
//
// Assertions look at an object's tag, or at its own properties, or at both. The tag is a getter on the prototype,
// which costs nothing until it is read. An own getter makes an object many times slower to create, so objects get
// one only under a test runner. Its key is a symbol, so that keys and JSON are the same as in production.

import { isBytes } from "./arguments.ts";

/**
 * Outside a test runner, a larger Block is tagged by where it lies. Loggers and other libraries read the tag of any
 * object that they are given, and must not pay for its size.
 */
export const DIGESTED_SIZE_MAX = 4096;

const CONTENTS = Symbol("contents");

/**
 * Gives the objects of a prototype a `Symbol.toStringTag` with a digest of what `read` returns, which is bytes or the
 * value of a layout. Returns a function that adds the own getter to one such object.
 */
export function compareBy<T extends object>(
  prototype: T,
  title: string,
  read: (self: T) => unknown,
): (self: T) => void {
  function contents(this: T): unknown {
    try {
      return read(this);
    } catch {
      // Printing reads the tag too, of prototypes and of views whose memory is gone, and must not throw.
      return undefined;
    }
  }
  function tag(this: T): string {
    const value = contents.call(this);
    return value === undefined ? title : `${title} ${digestOf(value)}`;
  }
  Object.defineProperty(prototype, Symbol.toStringTag, { get: tag });
  return (self) => void Object.defineProperty(self, CONTENTS, { get: contents, enumerable: true });
}

function digestOf(value: unknown): string {
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256");
  return hash.update(isBytes(value) ? value : JSON.stringify(value, spellOut)).digest("hex").slice(0, 32);
}

/** Writes numbers as strings, because JSON has no bigint, NaN, infinity or negative zero. */
function spellOut(_key: string, value: unknown): unknown {
  if (Object.is(value, -0)) return "-0";
  return typeof value === "number" || typeof value === "bigint" ? String(value) : value;
}
