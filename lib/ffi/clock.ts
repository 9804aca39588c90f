// A clock, timers and turns of the event loop that a test's fake timers can neither stop nor hold back.
//
// `bun test` fakes every clock that JavaScript can read, and Deno's `mock.timers` reaches even the timer
// functions that were taken before it. So nothing here depends on having been imported first.

import { RUNTIME_NAME } from "./runtime_name.ts";
import { isOlderThan } from "./versions.ts";

/** Before 2.8, Deno's real timers are numbers, as fake ones are. All of them are then taken to be real. */
const HAS_NUMERIC_TIMERS = RUNTIME_NAME === "Deno" && isOlderThan("2.8");

let readNative: (() => number) | null = null;
/** The runtime's clock minus the native one. It is measured on first use, so that loading binds no symbol for it. */
let offset: number | null = null;
let hasReadRuntimeClock = false;

/** Milliseconds from some fixed moment. It can be faked only until the native library is loaded. */
export function now(): number {
  if (readNative === null) {
    hasReadRuntimeClock = true;
    return performance.now();
  }
  return readNative() + (offset ??= hasReadRuntimeClock ? performance.now() - readNative() : 0);
}

export function useNativeClock(read: () => number): void {
  readNative = read;
}

/** Tells real timers from fake ones: those of every runtime have Node's `_destroyed` field, and fakes do not. */
function isRuntimeHandle(handle: unknown): boolean {
  return typeof handle === "object" && handle !== null && "_destroyed" in handle;
}

/**
 * Whether a timer that has just been set fires only when a test advances its clock. Bun's fake timers show by a `clock`
 * property on `setTimeout`.
 */
function isFake(timer: ReturnType<typeof setTimeout>): boolean {
  return !HAS_NUMERIC_TIMERS && (!isRuntimeHandle(timer) || "clock" in setTimeout);
}

/** Calls back once the event loop has had a turn, and keeps the process alive until then. */
export function nextTurn(callback: () => void): void {
  // Some of the Denos with numeric timers have no `setImmediate`.
  if (!HAS_NUMERIC_TIMERS) {
    let isReal = true;
    const immediate = setImmediate(() => isReal && callback());
    if (isRuntimeHandle(immediate)) return;
    isReal = false;
    clearImmediate(immediate);
  }
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => {
    port1.close();
    port2.close();
    callback();
  };
  port2.postMessage(null);
}

/** Lets the process exit while a timeout or an interval is set. */
export function unrefTimer(timer: ReturnType<typeof setTimeout>): void {
  if (HAS_NUMERIC_TIMERS) Deno.unrefTimer(Number(timer));
  else timer.unref?.();
}

/** A timer that has been set. */
export interface Timer {
  /** Does nothing once it has fired. */
  stop(): void;
}

/** `setTimeout`, whose timer can be stopped even if fake timers have come or gone since. */
export function startTimer(delay: number, keepsAlive: boolean, callback: () => void): Timer & { isFake: boolean } {
  let isStopped = false;
  const clear = clearTimeout;
  const timer = setTimeout(() => isStopped || callback(), delay);
  if (!keepsAlive) unrefTimer(timer);
  return {
    isFake: isFake(timer),
    stop() {
      isStopped = true;
      // Deno's own `clearTimeout` ignores a real timer while timers are mocked. Before 2.8 an npm package gets
      // timers that are objects, but have no `close`.
      if (!HAS_NUMERIC_TIMERS && isRuntimeHandle(timer)) timer.close();
      else clear(timer);
    },
  };
}

/** Whether a timer that is set now would wait for a test to advance its clock. */
export function areTimersFake(): boolean {
  const timer = startTimer(1, false, () => {});
  timer.stop();
  return timer.isFake;
}

/** As `startTimer` for a short delay, but in real time whatever a test has done to timers. */
export function startRealTimer(delay: number, keepsAlive: boolean, callback: () => void): Timer {
  const timer = startTimer(delay, keepsAlive, callback);
  if (!timer.isFake) return timer;
  timer.stop();
  let isStopped = false;
  const fire = (): unknown => isStopped || callback();
  // No fake reaches `Atomics.waitAsync`, but in Deno and Node it does not keep the process alive.
  if (keepsAlive && !("Bun" in globalThis)) nextTurn(fire);
  else Promise.resolve(Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delay).value).then(fire);
  return { stop: () => void (isStopped = true) };
}
