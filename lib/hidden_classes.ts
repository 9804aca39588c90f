// Keeps V8's optimised code alive. When a full collection finds no object of a class, V8 drops their hidden class and
// all code that was compiled for it. One idle object of each short-lived class prevents that.
//
// If a class's prototype chain is to end in a proxy, put the proxy there before making the first object. Otherwise
// JavaScriptCore switches every array of the program, the user's too, to its slowest form for good.

const pinned: object[] = [];

/**
 * For a pinned object's fields that may hold more than a small integer. V8 gives a class a new hidden class when such a
 * field first does, and the pinned object would keep only the old one.
 */
export const LARGE_NUMBER: number = 2 ** 52;

/**
 * Keeps an instance for ever. Call it after the class body, because in the bundle a class has no name yet while its
 * static block runs.
 */
export function pinHiddenClass(instance: object): void {
  pinned.push(instance);
}
