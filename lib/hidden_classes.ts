// When a full collection finds no object of a class alive, V8 drops their hidden class and all code that was
// compiled for it. One idle object of each short-lived class prevents that.
//
// A class whose prototype chain ends in a proxy must get it before its first object is made. Otherwise
// JavaScriptCore gives every array of the program, the user's too, its slowest form for good.

const pinned: object[] = [];

/** Call after the class is defined: in the bundle it has no name yet while its static block runs. */
export function pinHiddenClass(instance: object): void {
  pinned.push(instance);
}
