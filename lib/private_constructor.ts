// What TypeScript refuses of a program, refused at run time too.

/** The first argument of a private constructor. */
export const PRIVATE: unique symbol = Symbol("private");

export function checkPrivate(key: typeof PRIVATE, className: string): void {
  if (key !== PRIVATE) throw new TypeError(`${className} has no public constructor. Use ${className}.open()`);
}
