// Warnings of mistakes that cannot be errors, because programs that make them have to keep running.

/** This is more warnings than anyone reads. The limit bounds the memory of a program that keeps causing new keys. */
const KEY_COUNT_MAX = 1000;

const warnedInThread = new Set<string>();

/**
 * Prints `message` the first time that `key` comes up. Users' text in it must have been through `quote`.
 * Give a function if the text takes work to make.
 *
 * `warned` holds the keys seen so far. By default there is one such set for the thread; pass your own to warn once for
 * each object.
 */
export function warnOnce(key: string, message: string | (() => string), warned: Set<string> = warnedInThread): void {
  if (warned.has(key) || warned.size >= KEY_COUNT_MAX) return;
  warned.add(key);
  // The format keeps a percent sign in the message from being read as one.
  console.warn("%s", `shmpool: ${typeof message === "string" ? message : message()}`);
}
