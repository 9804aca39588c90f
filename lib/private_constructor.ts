// Enforces private constructors at run time, because JavaScript callers have no type checker to stop them.

/** The library passes this as the first argument of a private constructor. Users cannot get hold of it. */
export const PRIVATE: unique symbol = Symbol("private");

export function checkPrivate(key: typeof PRIVATE, className: string): void {
  if (key !== PRIVATE) throw new TypeError(`${className} has no public constructor. Use ${className}.open()`);
}
