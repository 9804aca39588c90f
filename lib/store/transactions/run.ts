// Runs a transaction: takes the write locks of one or several stores, calls back, and commits or rolls back.

import { ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { native } from "../../ffi/native.ts";
import { STORE_ATOMIC_COUNT_MAX, StoreFairness, StoreStatus } from "../../ffi/symbols.ts";
import { failure } from "../file/errors.ts";
import type { CommitGroup } from "../references/scope.ts";
import type { Connection } from "./connection.ts";

/** After waiting this many milliseconds, a writer asks the others to let it go first. */
export const STARVING_AFTER = 2;
/** The longest native wait, in milliseconds. Without a bound, a terminated Worker's thread could never end. */
const NATIVE_WAIT_MAX = 20;
/** The default timeout, in milliseconds, of a wait for a lock out of order, which could be one half of a deadlock. */
const OUT_OF_ORDER_TIMEOUT = 2000;

const VERB = "write to";

/** The connections whose write lock this thread holds. */
const held: Connection[] = [];

/** The transaction that began last, and where its connections start in `held`. */
let latest: CommitGroup | null = null;
let latestStart = 0;
/** The transaction whose callback is innermost. It is not the latest if that callback has joined an outer one. */
let innermost: CommitGroup | null = null;

/** What is to run in a transaction of some stores. */
export interface Work<R> {
  /** Sorted by `lockOrder`. */
  readonly connections: readonly Connection[];
  durable: boolean;
  /** Runs once every connection has its write lock and its scope. */
  body(): R;
}

export function timedOut(connection: Connection, timeout: number, advice = "Try again, or allow longer"): ShmError {
  return new ShmError(
    "TIMEOUT",
    `Cannot ${connection.action(VERB)}: another writer still had the write lock after ${timeout} ms. ${advice}`,
  );
}

function checkWritable(connection: Connection): void {
  connection.checkOpen(VERB);
  if (connection.readOnly) {
    throw new ShmError("PERMISSION_DENIED", `Cannot ${connection.action(VERB)}: it was opened with readOnly: true`);
  }
  connection.scope?.checkWritable();
}

/** Returns whether the work joins a running transaction. Throws if it can neither do that nor start its own. */
export function joins({ connections }: Work<unknown>): boolean {
  const group = connections[0].scope?.group;
  for (let index = 0; index < connections.length; index++) {
    const connection = connections[index];
    checkWritable(connection);
    if (connection.scope?.group !== group) {
      throw new TypeError(
        `Cannot ${
          connection.action(VERB)
        }: only some of the stores are in the running transaction. Name them all in the outer Store.atomic(), or add them with join()`,
      );
    }
  }
  return group !== undefined;
}

/** Runs the work as a part of the running transaction, which cannot commit if it fails. */
function join<R>(work: Work<R>): R {
  const group = work.connections[0].scope!.group!;
  const outer = innermost;
  group.durable ||= work.durable;
  innermost = group;
  try {
    return work.body();
  } catch (error) {
    work.connections[0].scope!.joinFailure ??= { error };
    throw error;
  } finally {
    innermost = outer;
  }
}

/** Adds the work's one store to the transaction in whose callback this is called, and runs the work as a part of that. */
export function joinRunning<R>(work: Work<R>, timeout: number): R {
  const [connection] = work.connections;
  const action = `add ${connection.memory.name} to a transaction`;
  checkWritable(connection);
  if (latest === null) {
    throw new TypeError(
      `Cannot ${action}: none is running. Call join() inside a transaction's callback, or use transaction()`,
    );
  }
  if (innermost !== latest || (connection.scope !== null && connection.scope.group !== latest)) {
    throw new TypeError(
      `Cannot ${action}: separate transactions are nested here, and each commits on its own. Use join() or Store.atomic() for the inner one`,
    );
  }
  if (connection.scope === null) {
    if (held.length - latestStart === STORE_ATOMIC_COUNT_MAX) {
      throw new RangeError(`Cannot ${action}: it has ${STORE_ATOMIC_COUNT_MAX} stores, which is the most`);
    }
    if (!begin(connection, 0, StoreFairness.fair)) waitForWriteLock(connection, now(), timeout);
    held.push(connection);
    connection.enter(latest);
  }
  return join(work);
}

function begin(connection: Connection, milliseconds: number, fairness: number): boolean {
  const status = native.shm_store_begin(connection.id, Math.ceil(milliseconds * 1000), fairness);
  if (status === StoreStatus.Busy) return false;
  connection.ok(status, VERB);
  return true;
}

/** Blocks until the connection has its write lock. */
function waitForWriteLock(connection: Connection, start: number, timeout: number): void {
  let advice: string | undefined;
  if (held.some(({ lockOrder }) => lockOrder === connection.lockOrder)) {
    throw new TypeError(
      `Cannot ${
        connection.action(VERB)
      }: this thread is in a transaction of another Store on the same file, and would wait for itself. Use that Store`,
    );
  }
  if (timeout === Infinity && held.some(({ lockOrder }) => lockOrder > connection.lockOrder)) {
    timeout = OUT_OF_ORDER_TIMEOUT;
    advice = "It may be waiting for a store that this thread is writing to. Use Store.atomic(), or pass a timeout";
  }
  while (true) {
    const waited = now() - start;
    const left = Math.max(0, timeout - waited);
    const isEarly = waited < STARVING_AFTER;
    const fairness = left === 0 ? StoreFairness.barging : isEarly ? StoreFairness.fair : StoreFairness.starving;
    if (begin(connection, Math.min(left, isEarly ? STARVING_AFTER : NATIVE_WAIT_MAX), fairness)) return;
    if (left === 0) throw timedOut(connection, timeout, advice);
  }
}

/**
 * Rolls back and unlocks all but the first `count` of `held`. Returns the error of a file that has failed meanwhile.
 */
function rollBack(count: number): Error | null {
  let error: Error | null = null;
  while (held.length > count) {
    const connection = held.pop()!;
    connection.leave();
    const status = native.shm_store_end(connection.id);
    if (status < 0) error = failure(status, connection.action(VERB));
  }
  return error;
}

/** Runs the work, and blocks for its write locks in the order that all writers share. */
export function run<R>(work: Work<R>, timeout: number): R {
  if (joins(work)) return join(work);
  const { connections } = work;
  const before = held.length;
  let start = 0;
  try {
    for (let index = 0; index < connections.length; index++) {
      if (!begin(connections[index], 0, StoreFairness.fair)) {
        waitForWriteLock(connections[index], start ||= now(), timeout);
      }
      held.push(connections[index]);
    }
  } catch (error) {
    rollBack(before);
    throw error;
  }
  return commit(work, before);
}

/** Runs the work if all its write locks can be had now, and otherwise returns null. */
export function attempt<R>(work: Work<R>, fairness: number): { value: R } | null {
  if (joins(work)) return { value: join(work) };
  const before = held.length;
  let complete = false;
  try {
    complete = work.connections.every((connection, index) => {
      // Without a short wait, stores that are each busy would never all be free at once.
      const wait = fairness === StoreFairness.starving && index > 0 ? STARVING_AFTER : 0;
      return begin(connection, wait, fairness) && held.push(connection) > 0;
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
  let { connections } = work;
  let result: R;
  latest = innermost = work;
  latestStart = before;
  try {
    for (let index = 0; index < connections.length; index++) connections[index].enter(work);
    result = work.body();
    if (held.length - before > connections.length) connections = held.slice(before);
    for (let index = 0; index < connections.length; index++) connections[index].scope!.prepareCommit();
  } catch (error) {
    throw rollBack(before) ?? error;
  } finally {
    latest = outerLatest;
    latestStart = outerStart;
    innermost = outerInnermost;
  }
  while (held.length > before) held.pop()!.leave();
  const durable = work.durable ? 1 : 0;
  const status = connections.length === 1
    ? native.shm_store_commit(connections[0].id, durable)
    : native.shm_store_commit_all(Float64Array.from(connections, ({ id }) => id), connections.length, durable);
  if (status < 0) throw failure(status, `commit to ${connections.map(({ memory }) => memory.name).join(" and ")}`);
  if (status === 0) return result;
  for (let index = 0; index < connections.length; index++) connections[index].idleWatch.noteCommit();
  return result;
}
