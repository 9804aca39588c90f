// Listening to an AbortSignal that many waits may share.

/** The waits on a signal share one listener: both runtimes search all listeners to add or remove one. */
const aborts = new WeakMap<AbortSignal, Set<() => void>>();

function abortAll(this: AbortSignal): void {
  for (const abort of aborts.get(this)!) abort();
}

export function onAbort(signal: AbortSignal, abort: () => void): void {
  if (!aborts.has(signal)) aborts.set(signal, new Set());
  if (aborts.get(signal)!.add(abort).size === 1) signal.addEventListener("abort", abortAll);
}

export function offAbort(signal: AbortSignal, abort: () => void): void {
  const waiting = aborts.get(signal)!;
  waiting.delete(abort);
  if (waiting.size === 0) signal.removeEventListener("abort", abortAll);
}
