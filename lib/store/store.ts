import { checkBoolean, checkDuration, wrongType } from "../arguments.ts";
import { quote, SCOPE_ENDED } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { STORE_ATOMIC_COUNT_MAX, StoreFairness } from "../ffi/symbols.ts";
import { type AnyLayout, nodeOf } from "../layout/layout.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import {
  checkWaitOptions,
  SYNC_WAIT_OPTIONS,
  type SyncWaitOptions,
  WAIT_NAMES,
  type WaitOptions,
} from "../waiting/options.ts";
import { closingFailure } from "./file/errors.ts";
import { readStats, type StoreStats } from "./file/header.ts";
import { backUp } from "./maintenance/backup.ts";
import { compact } from "./maintenance/compact.ts";
import { verify } from "./maintenance/verify.ts";
import { open } from "./opening/open.ts";
import type { StoreOptions } from "./opening/options.ts";
import { checkCallback, type Connection, refusePromise } from "./transactions/connection.ts";
import { attempt, joinRunning, run, type Work } from "./transactions/run.ts";
import { runAsync } from "./transactions/run_async.ts";
import { ScopedTransaction, type Snapshot, type Transaction } from "./transactions/transaction.ts";
import type { ReadonlyView, Settled, StoreRoot } from "./view_types.ts";

/** Options of one commit. */
export interface CommitOptions {
  /** Whether this commit waits for the disk. Default: as the store was opened. */
  durable?: boolean;
}

const COMMIT_OPTIONS = knownOptions<CommitOptions & SyncWaitOptions>("A transaction that blocks", {
  durable: true,
  timeout: true,
});
const ASYNC_COMMIT_OPTIONS = knownOptions<CommitOptions & WaitOptions>("A transaction that waits", {
  durable: true,
  ...WAIT_NAMES,
});
const TRY_COMMIT_OPTIONS = knownOptions<CommitOptions>("A transaction that does not wait", { durable: true });

/** The callback of a transaction. It must be synchronous. */
export type TransactionCallback<L extends AnyLayout, R> = (root: StoreRoot<L>, tx: Transaction) => R & Settled<R>;

/** The callback of {@linkcode Store.atomic}, with a root and a `Transaction` for each store. It must be synchronous. */
export type AtomicCallback<Layouts extends readonly AnyLayout[], R> = (
  roots: { -readonly [Index in keyof Layouts]: StoreRoot<Layouts[Index]> },
  txs: { -readonly [Index in keyof Layouts]: Transaction },
) => R & Settled<R>;

/** A store for each of the layouts. */
export type Stores<Layouts extends readonly AnyLayout[]> = { readonly [Index in keyof Layouts]: Store<Layouts[Index]> };

function durability(options: CommitOptions | undefined, otherwise: boolean): boolean {
  return checkBoolean("durable", options?.durable) ?? otherwise;
}

/**
 * Typed memory in one file, changed only through transactions. Any number of processes may have it
 * open: one writes at a time, and readers see the last commit without waiting.
 *
 * What a callback gets are references into the store, which end when it returns.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { mkdtempSync, rmSync } from "node:fs";
 * import { tmpdir } from "node:os";
 * import { Store, t } from "shmpool";
 *
 * const folder = mkdtempSync(`${tmpdir()}/example-`);
 * using store = Store.open(`${folder}/sensor.store`, t.struct({ count: t.u32, log: t.vec(t.f64) }));
 * store.transaction((root) => {
 *   root.count++;
 *   root.log.push(1.5);
 * });
 * assert.throws(() =>
 *   store.transaction((root) => {
 *     root.log.clear();
 *     throw new Error("never mind");
 *   })
 * );
 * assert.deepEqual(store.read((root, snapshot) => snapshot.copy(root)), { count: 1, log: [1.5] });
 * store.close();
 * rmSync(folder, { recursive: true });
 * ```
 */
export class Store<L extends AnyLayout = AnyLayout> implements Disposable {
  /** The file's absolute path when it was opened, without symbolic links. */
  readonly path: string;
  /** The root's layout. */
  readonly layout: L;
  /** The version of that layout. */
  readonly version: number;
  /** Whether this call to `open` made the root. */
  readonly created: boolean;
  readonly #connection: Connection;
  readonly #alone: readonly Connection[];

  private constructor(key: typeof PRIVATE, path: string | URL, layout: L, options: object | undefined) {
    checkPrivate(key, "Store");
    const { connection, created, version } = open(path, layout, options);
    this.path = connection.path;
    this.layout = layout;
    this.version = version;
    this.created = created;
    this.#connection = connection;
    this.#alone = [connection];
  }

  /**
   * Opens the store at a path, or creates it. Another root layout throws `INCOMPATIBLE`, and a
   * damaged or foreign file `CORRUPT`. Neither changes the file.
   *
   * @example Migrate to a new layout
   * ```ts
   * import assert from "node:assert/strict";
   * import { mkdtempSync, rmSync } from "node:fs";
   * import { tmpdir } from "node:os";
   * import { Store, t } from "shmpool";
   *
   * const folder = mkdtempSync(`${tmpdir()}/example-`);
   * const V1 = t.struct({ name: t.text });
   * Store.open(`${folder}/app.store`, V1, { init: (root) => root.name = "Ada" }).close();
   *
   * using store = Store.open(`${folder}/app.store`, t.struct({ names: t.vec(t.text) }), {
   *   version: 2,
   *   migrate: { 1: { layout: V1, run: (old, root) => root.names.push(old.name) } },
   * });
   * assert.deepEqual(store.read((root) => [...root.names]), ["Ada"]);
   * store.close();
   * rmSync(folder, { recursive: true });
   * ```
   */
  static open<L extends AnyLayout, M extends { [Version in keyof M]: AnyLayout } = Record<never, never>>(
    path: string | URL,
    root: L,
    options?: StoreOptions<NoInfer<L>, M>,
  ): Store<L> {
    return new Store(PRIVATE, path, root, options);
  }

  #work<R>(callback: TransactionCallback<L, R>, options: CommitOptions | undefined): Work<R> {
    checkCallback("callback", callback);
    const connection = this.#connection;
    return {
      connections: this.#alone,
      durable: durability(options, connection.durable),
      body: () => connection.call(connection.scope!, callback),
    };
  }

  /**
   * Blocks until it has the write lock, runs the callback, commits and returns the callback's
   * result. If the callback throws, nothing has changed and the error is thrown again.
   *
   * A call inside another transaction of this store joins that one. If it throws, the outer one
   * cannot commit, and throws `POISONED` if the error is swallowed.
   */
  transaction<R>(callback: TransactionCallback<L, R>, options?: CommitOptions & SyncWaitOptions): R {
    checkOptions(options, COMMIT_OPTIONS);
    return run(this.#work(callback, options), checkDuration("timeout", options?.timeout));
  }

  /**
   * As `transaction`, but the event loop runs while another writer has the write lock. The callback and the commit,
   * with its wait for the disk, still run on this thread.
   */
  transactionAsync<R>(callback: TransactionCallback<L, R>, options?: CommitOptions & WaitOptions): Promise<R> {
    return waitFor(() => this.#work(callback, options), options);
  }

  /** As `transaction`, with the callback's result as `value`, or `null` at once if another writer has the lock. */
  tryTransaction<R>(callback: TransactionCallback<L, R>, options?: CommitOptions): { value: R } | null {
    checkOptions(options, TRY_COMMIT_OPTIONS);
    return attempt(this.#work(callback, options), StoreFairness.barging);
  }

  /**
   * Adds this store to the `Store.atomic` or the transaction in whose callback it is called, runs the
   * callback and returns its result. From then on the store commits or rolls back with the others, and
   * references into it last as long as theirs. If the callback throws, none of them can commit.
   *
   * It blocks for the write lock. Where that could deadlock with another process, the wait ends with
   * `TIMEOUT` after 2 s, unless `timeout` says otherwise.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { mkdtempSync, rmSync } from "node:fs";
   * import { tmpdir } from "node:os";
   * import { Store, t } from "shmpool";
   *
   * const folder = mkdtempSync(`${tmpdir()}/example-`);
   * const Account = t.struct({ balance: t.i32 });
   * using current = Store.open(`${folder}/current.store`, Account);
   * using savings = Store.open(`${folder}/savings.store`, Account, { init: (root) => root.balance = 100 });
   * Store.atomic([current], ([account]) => {
   *   account.balance -= 30;
   *   if (account.balance >= 0) return;
   *   savings.join((reserve) => reserve.balance += account.balance);
   *   account.balance = 0;
   * });
   * assert.equal(savings.read((root) => root.balance), 70);
   * current.close();
   * savings.close();
   * rmSync(folder, { recursive: true });
   * ```
   */
  join<R>(callback: TransactionCallback<L, R>, options?: CommitOptions & SyncWaitOptions): R {
    checkOptions(options, COMMIT_OPTIONS);
    return joinRunning(this.#work(callback, options), checkDuration("timeout", options?.timeout));
  }

  /**
   * Runs the callback on the last commit, which it sees unchanged to its end, and returns its
   * result. It never waits for a writer. Inside a transaction of this store it sees that one's writes.
   */
  read<R>(callback: (root: ReadonlyView<StoreRoot<L>>, snapshot: Snapshot) => R & Settled<R>): R {
    checkCallback("callback", callback);
    const connection = this.#connection;
    return connection.read((scope) => connection.call(scope, callback));
  }

  static #workOf<R>(
    stores: readonly Store[],
    callback: (roots: never, txs: never) => R,
    options?: CommitOptions,
  ): Work<R> {
    if (!Array.isArray(stores)) throw wrongType("stores", "an array of stores", stores);
    if (stores.length < 1 || stores.length > STORE_ATOMIC_COUNT_MAX) {
      throw new RangeError(`stores must have 1 to ${STORE_ATOMIC_COUNT_MAX} elements, but has ${stores.length}`);
    }
    const given = Array.from(stores, (store: Store) => {
      if (typeof store === "object" && store !== null && #connection in store) return store.#connection;
      throw wrongType("Each of stores", "a Store", store);
    });
    checkCallback("callback", callback);
    const connections = [...new Set(given)].sort((left, right) => left.lockOrder < right.lockOrder ? -1 : 1);
    const duplicate = connections.find((connection, index) =>
      connection.lockOrder === connections[index + 1]?.lockOrder
    );
    if (duplicate !== undefined) {
      throw new TypeError(`stores has two Stores on the file ${quote(duplicate.path)}. Pass one of them`);
    }
    function body(): R {
      const roots = given.map((connection) => connection.rootIn(connection.scope!));
      return refusePromise(
        callback(roots as never, given.map((connection) => new ScopedTransaction(connection.scope!)) as never),
      );
    }
    return { connections, durable: durability(options, connections.some(({ durable }) => durable)), body };
  }

  /**
   * One transaction over several stores, which commits in all or in none whatever crashes. Their
   * order does not matter. If it changes more than one, it waits for the disk even when not `durable`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { mkdtempSync, rmSync } from "node:fs";
   * import { tmpdir } from "node:os";
   * import { Store, t } from "shmpool";
   *
   * const folder = mkdtempSync(`${tmpdir()}/example-`);
   * const Account = t.struct({ balance: t.u32 });
   * using savings = Store.open(`${folder}/savings.store`, Account, { init: (root) => root.balance = 100 });
   * using current = Store.open(`${folder}/current.store`, Account);
   * Store.atomic([savings, current], ([from, to]) => {
   *   from.balance -= 30;
   *   to.balance += 30;
   * });
   * assert.equal(current.read((root) => root.balance), 30);
   * savings.close();
   * current.close();
   * rmSync(folder, { recursive: true });
   * ```
   */
  static atomic<const Layouts extends readonly AnyLayout[], R>(
    stores: Stores<Layouts>,
    callback: AtomicCallback<Layouts, R>,
    options?: CommitOptions & SyncWaitOptions,
  ): R {
    checkOptions(options, COMMIT_OPTIONS);
    return run(Store.#workOf<R>(stores, callback, options), checkDuration("timeout", options?.timeout));
  }

  /** As `atomic`, but waits for the write locks as `transactionAsync` does. */
  static atomicAsync<const Layouts extends readonly AnyLayout[], R>(
    stores: Stores<Layouts>,
    callback: AtomicCallback<Layouts, R>,
    options?: CommitOptions & WaitOptions,
  ): Promise<R> {
    return waitFor(() => Store.#workOf<R>(stores, callback, options), options);
  }

  /** As `atomic`, with the callback's result as `value`, or `null` at once if another writer has one of the locks. */
  static tryAtomic<const Layouts extends readonly AnyLayout[], R>(
    stores: Stores<Layouts>,
    callback: AtomicCallback<Layouts, R>,
    options?: CommitOptions,
  ): { value: R } | null {
    checkOptions(options, TRY_COMMIT_OPTIONS);
    return attempt(Store.#workOf<R>(stores, callback, options), StoreFairness.barging);
  }

  /**
   * Makes all commits so far survive a power cut, those of other processes too. It blocks for the
   * write lock. Throws `NOT_FOUND` if the file has been deleted or replaced, as a durable commit does.
   */
  flush(options?: SyncWaitOptions): void {
    checkOptions(options, SYNC_WAIT_OPTIONS);
    const connection = this.#connection;
    connection.checkIdle("flush");
    const body = (): number => connection.ok(native.shm_store_flush(connection.id), "flush");
    run({ connections: this.#alone, durable: false, body }, checkDuration("timeout", options?.timeout));
  }

  /** How much of the store is in use, as `read` would see it. */
  stats(): StoreStats {
    return this.#connection.read(({ memory }) => readStats(memory));
  }

  /** Reads the whole store and returns what is wrong with it: damage, and blocks that have leaked. Empty when it is sound. */
  verify(): string[] {
    this.#connection.checkIdle("verify");
    return verify(this.#connection);
  }

  /**
   * Writes the last commit to a new file, which is a store of its own and appears whole or not at
   * all. It has the live data only, and no byte of what has been deleted. Writers go on meanwhile.
   * Throws `ALREADY_EXISTS` if the path is taken.
   */
  backup(path: string | URL): void {
    backUp(this.#connection, nodeOf(this.layout), path);
  }

  /**
   * Moves the live data together and shrinks the file to fit it. A kill or a power cut at any moment
   * loses nothing, and others who have the store open keep working. Vectors lose their spare capacity,
   * and raw blocks stay where they are.
   *
   * It blocks for the write lock and for reads that have begun, and needs free disk space for one more copy
   * of the live data.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { mkdtempSync, rmSync, statSync } from "node:fs";
   * import { tmpdir } from "node:os";
   * import { Store, t } from "shmpool";
   *
   * const folder = mkdtempSync(`${tmpdir()}/example-`);
   * using store = Store.open(`${folder}/files.store`, t.map(t.text, t.blob));
   * store.transaction((files) => files.set("large", new Uint8Array(8_000_000)));
   * store.transaction((files) => files.delete("large"));
   * store.compact();
   * assert.ok(statSync(store.path).size < 100_000);
   * store.close();
   * rmSync(folder, { recursive: true });
   * ```
   */
  compact(options?: SyncWaitOptions): void {
    checkOptions(options, SYNC_WAIT_OPTIONS);
    compact(this.#connection, nodeOf(this.layout), checkDuration("timeout", options?.timeout));
  }

  /**
   * Leaves the store. The last writer to leave puts every commit on disk, and throws `IO` if the disk
   * fails; the store is closed all the same. Promises that still wait reject with `CLOSED`.
   */
  close(): void {
    const status = this.#connection.close();
    if (status < 0) throw closingFailure(status, this.#connection.action("finish closing"));
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    if (!this.#connection.closed) this.#connection.whyClosed = SCOPE_ENDED;
    this.close();
  }
}

printAs(Store.prototype, "Store", ["path", "version"], (store) => store.stats());

/** Runs the work as a promise. A bad argument rejects that promise too, instead of throwing. */
function waitFor<R>(prepare: () => Work<R>, options: WaitOptions | undefined): Promise<R> {
  try {
    checkWaitOptions(options, ASYNC_COMMIT_OPTIONS);
    return runAsync(prepare(), options);
  } catch (error) {
    return Promise.reject(error);
  }
}
