// Interprets what users' hooks return, and reports their failures when no caller is there to get them.

import { wrongType } from "../arguments.ts";
import type { ObjectPoolHook, ObjectPoolOptions, Settings } from "./settings.ts";

/** Returned when a hook's result will come later. It is a symbol because any other value could be a pooled one. */
export const LATER: unique symbol = Symbol();

export function isObject(value: unknown): value is object {
  return typeof value === "object" ? value !== null : typeof value === "function";
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as PromiseLike<unknown>).then === "function";
}

/** Whether a failure only says that `signal` was aborted. Node's modules wrap the reason. */
export function isAbortOf(signal: AbortSignal, error: unknown): boolean {
  return signal.aborted && (error === signal.reason || (error instanceof Error && error.cause === signal.reason));
}

/** Runs a function with the values that every AsyncLocalStorage had when it was captured. */
export interface Context {
  runInAsyncScope<R>(callback: () => R): R;
}

let contextClass: (new (type: string) => Context) | undefined;

/** The module is loaded only once a request has to wait, because that takes Deno some milliseconds. */
export function captureContext(): Context {
  contextClass ??= process.getBuiltinModule("node:async_hooks").AsyncResource;
  return new contextClass("ObjectPool");
}

/** Whether a result of `validate` lets the object through. A hook that returns nothing refuses by throwing. */
export function isApproval(verdict: unknown): boolean {
  return verdict === undefined || Boolean(verdict);
}

/** Whether `sizeOf`, which the pool must have, finds the object small enough to keep. */
export function fits<T>(value: T, { sizeOf, maxObjectSize, onError }: Settings<T>): boolean {
  try {
    const size = sizeOf!(value);
    if (typeof size === "number" && size >= 0) return size <= maxObjectSize;
    throw wrongType("The result of sizeOf", "a number, 0 or more", size);
  } catch (error) {
    report(onError, error, "sizeOf");
    return false;
  }
}

/** Destroys an object that has no place in the pool. */
export function destroyStray<T>(value: T, { destroy, onError }: Settings<T>): void {
  Promise.try(() => destroy?.(value)).catch((error) => report(onError, error, "destroy"));
}

/**
 * Passes a hook's failure to `onError`, or prints it. It neither throws nor leaves a rejection unhandled, because
 * either would end the process over one bad object.
 */
export function report(onError: ObjectPoolOptions<unknown>["onError"], error: unknown, hook: ObjectPoolHook): void {
  if (onError === undefined) return print(hook, error);
  const printBoth = (second: unknown): void => {
    print(hook, error);
    print("onError", second);
  };
  try {
    const result = onError(error, hook);
    if (isThenable(result)) Promise.resolve(result).catch(printBoth);
  } catch (second) {
    printBoth(second);
  }
}

function print(hook: string, error: unknown): void {
  const heading = `shmpool: the ${hook} hook of an object pool failed`;
  try {
    console.error(`${heading}:`, error);
  } catch {
    console.error(`${heading}, with an error that cannot be printed`);
  }
}
