// Warnings of mistakes that cannot be errors, because programs that make them have to keep running.

/** More different warnings than anyone reads. It bounds the memory of a program that makes up topics. */
const KEY_COUNT_MAX = 1000;

const warnedInThread = new Set<string>();

/**
 * Prints `message` the first time that `key` comes up. Users' text in it must have been through `quote`.
 * Give a function if the text takes work to make.
 *
 * `warned` holds the topics so far: give a set of your own to warn once for each object, and not for each thread.
 */
export function warnOnce(key: string, message: string | (() => string), warned: Set<string> = warnedInThread): void {
  if (warned.has(key) || warned.size >= KEY_COUNT_MAX) return;
  warned.add(key);
  // The format keeps a percent sign in the message from being read as one.
  console.warn("%s", `shmpool: ${typeof message === "string" ? message : message()}`);
}
