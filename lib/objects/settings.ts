// The options of an ObjectPool, and their checks.

import { checkDuration, checkInteger, wrongType } from "../arguments.ts";
import { checkOptions, type KnownOptions, knownOptions } from "../options.ts";
import { WAIT_NAMES, type WaitOptions } from "../waiting/options.ts";

/** The hook that an error came from. */
export type ObjectPoolHook = "create" | "validate" | "sizeOf" | "reset" | "destroy";

/** How many objects an `ObjectPool` makes and keeps. No count may be above 4,194,304. */
export interface ObjectPoolSizing {
  /** Makes a pool of fixed size, filled at once, which only `expand` enlarges. Not with `initial` or `growth`. */
  capacity?: number;
  /** Objects that a growing pool makes at once. Default: 0. */
  initial?: number;
  /** Objects to add when all are in use, or `"double"` for as many as there are. Default: 1. */
  growth?: number | "double";
  /** The most objects that exist at once, counting those being made or destroyed. Default: 4,194,304. */
  maxObjects?: number;
  /** The most objects kept idle. One that comes back beyond this is destroyed. Default: no limit. */
  maxIdle?: number;
  /** An object that comes back larger than this, by `sizeOf`, is destroyed. Default: no limit. */
  maxObjectSize?: number;
  /** Milliseconds after which an idle object is destroyed. It never keeps the process alive. Default: no limit. */
  idleTimeout?: number;
  /**
   * The most requests that wait for an object to come back; `acquire` refuses further ones with `EXHAUSTED`.
   * Those for which an object is being made or validated do not count. Default: no limit.
   */
  maxWaiters?: number;
}

/** Options of `new ObjectPool`. Hooks may use the pool, and all but `sizeOf` may return a promise. */
export interface ObjectPoolOptions<T, Context = unknown> extends ObjectPoolSizing {
  /** Makes an object. `signal` is aborted if the pool closes or `createTimeout` passes before it is made. */
  create: (context: Context, signal: AbortSignal) => T | PromiseLike<T>;
  /** Passed to every call of `create`. */
  context?: Context;
  /**
   * Milliseconds after which a call of `create` counts as failed with `TIMEOUT`, and its place is free again.
   * An object that it gives later is destroyed. Default: no limit.
   */
  createTimeout?: number;
  /**
   * Checks an object before it is leased, unless it comes straight from `create`. If this fails, or returns a
   * falsy value other than `undefined`, the object is destroyed and the request gets another.
   */
  validate?: (value: T) => unknown;
  /** Readies an object that came back for its next user. If it returns `false` or fails, the object is destroyed. */
  reset?: (value: T) => boolean | void | PromiseLike<boolean | void>;
  /** Ends an object that the pool will not keep. The object counts against the capacity until this is done. */
  destroy?: (value: T) => unknown;
  /** Measures an object for `maxObjectSize`, in any unit, before it is reset. */
  sizeOf?: (value: T) => number;
  /** Gets each failure of a hook that no caller is waiting to receive. Default: prints it with `console.error`. */
  onError?: (error: unknown, hook: ObjectPoolHook) => unknown;
}

/** Options of `ObjectPool.acquire`. */
export interface ObjectAcquireOptions extends WaitOptions {
  /** Any finite number. Requests of a higher priority are served first. Default: 0. */
  priority?: number;
}

export const ACQUIRE_OPTIONS: KnownOptions = knownOptions<ObjectAcquireOptions>("ObjectPool.acquire", {
  priority: true,
  ...WAIT_NAMES,
});

const SIZING_NAMES: Record<keyof ObjectPoolSizing, true> = {
  capacity: true,
  initial: true,
  growth: true,
  maxObjects: true,
  maxIdle: true,
  maxObjectSize: true,
  idleTimeout: true,
  maxWaiters: true,
};

export const SIZING_OPTIONS: KnownOptions = knownOptions<ObjectPoolSizing>("A pool of collections", SIZING_NAMES);
const POOL_OPTIONS = knownOptions<ObjectPoolOptions<unknown>>("ObjectPool", {
  create: true,
  context: true,
  createTimeout: true,
  validate: true,
  reset: true,
  destroy: true,
  sizeOf: true,
  onError: true,
  ...SIZING_NAMES,
});

/** The limit exists because a pool keeps its objects in a Set, and V8's Sets fail not far above this size. */
export const OBJECT_COUNT_MAX = 2 ** 22;

export interface Settings<T> {
  readonly create: (signal: AbortSignal) => T | PromiseLike<T>;
  readonly validate: ObjectPoolOptions<T>["validate"];
  readonly reset: ObjectPoolOptions<T>["reset"];
  readonly destroy: ObjectPoolOptions<T>["destroy"];
  /** Present only if there is a size to compare with. */
  readonly sizeOf: ObjectPoolOptions<T>["sizeOf"];
  readonly onError: ObjectPoolOptions<T>["onError"];
  readonly initial: number;
  /** 0 for a pool of fixed size. */
  readonly growth: number | "double";
  readonly maxObjects: number;
  readonly maxIdle: number;
  readonly maxObjectSize: number;
  readonly maxWaiters: number;
  readonly idleTimeout: number;
  readonly createTimeout: number;
}

export function checkSettings<T, Context>(options: ObjectPoolOptions<T, Context>): Settings<T> {
  if (typeof options !== "object" || options === null) throw wrongType("options", "an object", options);
  checkOptions(options, POOL_OPTIONS);
  // Hooks are bound, so that the options may be an instance of a class with the hooks as its methods.
  const hook = <Name extends ObjectPoolHook | "onError">(name: Name): typeof options[Name] => {
    const given = options[name];
    if (typeof given === "function") return given.bind(options) as typeof given;
    if (given === undefined && name !== "create") return given;
    throw wrongType(name, "a function", given);
  };
  const { context } = options;
  const create = hook("create");
  const sizeOf = hook("sizeOf");
  const maxObjects = checkLimit("maxObjects", options.maxObjects, 1, OBJECT_COUNT_MAX);
  const maxIdle = checkLimit("maxIdle", options.maxIdle, 0, OBJECT_COUNT_MAX);
  const maxObjectSize = checkLimit("maxObjectSize", options.maxObjectSize, 0, Number.MAX_SAFE_INTEGER);
  const measures = maxObjectSize < Number.MAX_SAFE_INTEGER;
  if (measures && sizeOf === undefined) throw wrongType("sizeOf", "a function when maxObjectSize is given", sizeOf);
  return {
    create: (signal) => create(context as Context, signal),
    validate: hook("validate"),
    reset: hook("reset"),
    destroy: hook("destroy"),
    sizeOf: measures ? sizeOf : undefined,
    onError: hook("onError"),
    ...checkScaling(options, maxObjects, maxIdle),
    maxObjects,
    maxIdle,
    maxObjectSize,
    maxWaiters: checkLimit("maxWaiters", options.maxWaiters, 0, Number.MAX_SAFE_INTEGER),
    idleTimeout: checkDuration("idleTimeout", options.idleTimeout),
    createTimeout: checkDuration("createTimeout", options.createTimeout),
  };
}

export function checkPriority(priority: number | undefined): void {
  if (priority === undefined || Number.isFinite(priority)) return;
  if (typeof priority !== "number") throw wrongType("priority", "a number", priority);
  throw new RangeError(`priority must be a finite number, but is ${priority}`);
}

function checkLimit(name: string, value: number | undefined, min: number, max: number): number {
  return value === undefined || value === Infinity ? max : checkInteger(name, value, min, max);
}

function checkScaling(
  { capacity, initial, growth }: ObjectPoolSizing,
  maxObjects: number,
  maxIdle: number,
): Pick<Settings<unknown>, "initial" | "growth"> {
  if (capacity !== undefined) {
    if (initial === undefined && growth === undefined) {
      return { initial: checkInteger("capacity", capacity, 1, maxObjects), growth: 0 };
    }
    throw new TypeError("capacity fixes a pool's size, so initial and growth must be left out. Or use maxObjects");
  }
  if (growth !== undefined && growth !== "double") {
    if (typeof growth !== "number") throw wrongType("growth", 'a number or "double"', growth);
    checkInteger("growth", growth, 1, OBJECT_COUNT_MAX);
  }
  return {
    initial: initial === undefined ? 0 : checkInteger("initial", initial, 0, Math.min(maxObjects, maxIdle)),
    growth: growth ?? 1,
  };
}
