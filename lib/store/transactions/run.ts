// Taking the turns of one or several stores, and committing or rolling back.

import { ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { native } from "../../ffi/native.ts";
import { STORE_ATOMIC_COUNT_MAX, StoreManner, StoreStatus } from "../../ffi/symbols.ts";
import { failure } from "../file/errors.ts";
import type { Group } from "../references/scope.ts";
import type { Handle } from "./connection.ts";

/** After waiting this many milliseconds, a writer asks the others to let it go first. */
export const PATIENCE = 2;
/** Each native wait is bounded, or a terminated Worker's thread could never end. */
const SLICE = 20;
/** For a wait that could be one half of a deadlock. */
const OUT_OF_ORDER_TIMEOUT = 2000;

const VERB = "write to";

/** The handles whose turn this thread has. */
const held: Handle[] = [];

/** The transaction that began last, and where its handles start in `held`. */
let latest: Group | null = null;
let latestStart = 0;
/** The transaction whose callback is innermost. It is not the latest if that callback has joined an outer one. */
let innermost: Group | null = null;

/** What is to run in a transaction of some stores. */
export interface Work<R> {
  /** In the order of their ranks. */
  readonly handles: readonly Handle[];
  durable: boolean;
  /** Each handle has its scope by then. */
  body(): R;
}

export function timedOut(handle: Handle, timeout: number, advice = "Try again, or allow longer"): ShmError {
  return new ShmError(
    "TIMEOUT",
    `Cannot ${handle.action(VERB)}: another writer still had the turn after ${timeout} ms. ${advice}`,
  );
}

function checkWritable(handle: Handle): void {
  handle.checkOpen(VERB);
  if (handle.readOnly) {
    throw new ShmError("PERMISSION_DENIED", `Cannot ${handle.action(VERB)}: it was opened with readOnly: true`);
  }
  handle.scope?.checkWritable();
}

/** Throws unless the work can start or join. True if it joins a transaction that is running. */
export function joins({ handles }: Work<unknown>): boolean {
  const group = handles[0].scope?.group;
  for (let index = 0; index < handles.length; index++) {
    const handle = handles[index];
    checkWritable(handle);
    if (handle.scope?.group !== group) {
      throw new TypeError(
        `Cannot ${
          handle.action(VERB)
        }: only some of the stores are in the running transaction. Name them all in the outer Store.atomic(), or add them with join()`,
      );
    }
  }
  return group !== undefined;
}

/** Runs the work as a part of the running transaction, which cannot commit if it fails. */
function join<R>(work: Work<R>): R {
  const group = work.handles[0].scope!.group!;
  const outer = innermost;
  group.durable ||= work.durable;
  innermost = group;
  try {
    return work.body();
  } catch (error) {
    work.handles[0].scope!.doom ??= { error };
    throw error;
  } finally {
    innermost = outer;
  }
}

/** Adds the work's one store to the transaction in whose callback this is called, and runs the work as a part of that. */
export function joinRunning<R>(work: Work<R>, timeout: number): R {
  const [handle] = work.handles;
  const action = `add ${handle.memory.name} to a transaction`;
  checkWritable(handle);
  if (latest === null) {
    throw new TypeError(
      `Cannot ${action}: none is running. Call join() inside a transaction's callback, or use transaction()`,
    );
  }
  if (innermost !== latest || (handle.scope !== null && handle.scope.group !== latest)) {
    throw new TypeError(
      `Cannot ${action}: separate transactions are nested here, and each commits on its own. Use join() or Store.atomic() for the inner one`,
    );
  }
  if (handle.scope === null) {
    if (held.length - latestStart === STORE_ATOMIC_COUNT_MAX) {
      throw new RangeError(`Cannot ${action}: it has ${STORE_ATOMIC_COUNT_MAX} stores, which is the most`);
    }
    if (!begin(handle, 0, StoreFairness.fair)) awaitTurn(handle, now(), timeout);
    held.push(handle);
    handle.enter(latest);
  }
  return join(work);
}

function begin(handle: Handle, milliseconds: number, fairness: number): boolean {
  const status = native.shm_store_begin(handle.id, Math.ceil(milliseconds * 1000), fairness);
  if (status === StoreStatus.Busy) return false;
  handle.ok(status, VERB);
  return true;
}

/** Blocks until the handle has its turn. */
function awaitTurn(handle: Handle, start: number, timeout: number): void {
  let advice: string | undefined;
  if (held.some(({ rank }) => rank === handle.rank)) {
    throw new TypeError(
      `Cannot ${
        handle.action(VERB)
      }: this thread is in a transaction of another Store on the same file, and would wait for itself. Use that Store`,
    );
  }
  if (timeout === Infinity && held.some(({ rank }) => rank > handle.rank)) {
    timeout = OUT_OF_ORDER_TIMEOUT;
    advice = "It may be waiting for a store that this thread is writing to. Use Store.atomic(), or pass a timeout";
  }
  while (true) {
    const waited = now() - start;
    const left = Math.max(0, timeout - waited);
    const isPatient = waited < PATIENCE;
    const fairness = left === 0 ? StoreFairness.barging : isPatient ? StoreFairness.fair : StoreFairness.starving;
    if (begin(handle, Math.min(left, isPatient ? PATIENCE : SLICE), fairness)) return;
    if (left === 0) throw timedOut(handle, timeout, advice);
  }
}

/** Lets go of the turns beyond the first `count`. Returns the error of a file that has failed meanwhile. */
function rollBack(count: number): Error | null {
  let error: Error | null = null;
  while (held.length > count) {
    const handle = held.pop()!;
    handle.leave();
    const status = native.shm_store_end(handle.id);
    if (status < 0) error = failure(status, handle.action(VERB));
  }
  return error;
}

/** Blocks for the turns, in an order that all writers share. */
export function run<R>(work: Work<R>, timeout: number): R {
  if (joins(work)) return join(work);
  const { handles } = work;
  const before = held.length;
  let start = 0;
  try {
    for (let index = 0; index < handles.length; index++) {
      if (!begin(handles[index], 0, StoreFairness.fair)) {
        awaitTurn(handles[index], start ||= now(), timeout);
      }
      held.push(handles[index]);
    }
  } catch (error) {
    rollBack(before);
    throw error;
  }
  return commit(work, before);
}

/** Runs the work if all turns can be had now. */
export function attempt<R>(work: Work<R>, fairness: number): { value: R } | null {
  if (joins(work)) return { value: join(work) };
  const before = held.length;
  let complete = false;
  try {
    complete = work.handles.every((handle, index) => {
      // Without a short wait, stores that are each busy would never all be free at once.
      const wait = fairness === StoreFairness.starving && index > 0 ? PATIENCE : 0;
      return begin(handle, wait, fairness) && held.push(handle) > 0;
    });
  } finally {
    if (!complete) rollBack(before);
  }
  return complete ? { value: commit(work, before) } : null;
}

function commit<R>(work: Work<R>, before: number): R {
  const outerLatest = latest;
  const outerStart = latestStart;
  const outerInnermost = innermost;
  let { handles } = work;
  let result: R;
  latest = innermost = work;
  latestStart = before;
  try {
    for (let index = 0; index < handles.length; index++) handles[index].enter(work);
    result = work.body();
    if (held.length - before > handles.length) handles = held.slice(before);
    for (let index = 0; index < handles.length; index++) handles[index].scope!.checkSound();
  } catch (error) {
    throw rollBack(before) ?? error;
  } finally {
    latest = outerLatest;
    latestStart = outerStart;
    innermost = outerInnermost;
  }
  while (held.length > before) held.pop()!.leave();
  const durable = work.durable ? 1 : 0;
  const status = handles.length === 1
    ? native.shm_store_commit(handles[0].id, durable)
    : native.shm_store_commit_all(Float64Array.from(handles, ({ id }) => id), handles.length, durable);
  if (status < 0) throw failure(status, `commit to ${handles.map(({ memory }) => memory.name).join(" and ")}`);
  return result;
}
