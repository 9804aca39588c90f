// A connection is one open store file, the private half of a `Store`. It runs reads and callbacks.

import { wrongType } from "../../arguments.ts";
import { closed, ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { StoreDescription, StoreHead } from "../../ffi/symbols.ts";
import { failure, textFrom } from "../file/errors.ts";
import { schemaStamp } from "../file/header.ts";
import { Memory } from "../file/memory.ts";
import { getIn } from "../references/place.ts";
import { type CommitGroup, IN_READ, Scope } from "../references/scope.ts";
import type { StoredType } from "../stored_type.ts";
import { instancesToPin } from "./hidden_classes.ts";
import { IdleWatch } from "./idle_watch.ts";
import { ScopedTransaction } from "./transaction.ts";

/** The connections of this thread that have not been closed. */
const opened = new Set<Connection>();

export class Connection {
  readonly id: number;
  readonly path: string;
  readonly memory: Memory;
  /** Names the file alike in every process. Write locks are taken in this order, so that writers cannot deadlock. */
  readonly lockOrder: string;
  readonly readOnly: boolean;
  readonly durable: boolean;
  readonly pinnedInstances: object[];
  readonly idleWatch: IdleWatch;
  /** The type of the root. The code that opens the connection sets it. */
  root!: StoredType;
  /** The stamp of the schema that `root` matches, or 0 while opening. */
  schema = 0;
  /** The scope of the callback that is running. */
  scope: Scope | null = null;
  closed = false;
  /** Appended to the message of its `CLOSED` errors. */
  whyClosed = "";

  constructor(id: number, description: Float64Array, readOnly: boolean, durable: boolean) {
    this.id = id;
    this.path = textFrom((text, capacity) => native.shm_store_resolved_path(id, text, capacity));
    this.memory = new Memory(id, this.path, description);
    // The inode comes first, because a device may have another number in another container.
    this.lockOrder = [StoreDescription.inode_high, StoreDescription.inode_low, StoreDescription.device]
      .map((field) => description[field].toString(16).padStart(14, "0")).join("");
    this.readOnly = readOnly;
    this.durable = durable;
    this.pinnedInstances = instancesToPin(this.memory);
    this.idleWatch = new IdleWatch(id);
    opened.add(this);
  }

  action(verb: string): string {
    return `${verb} ${this.memory.name}`;
  }

  checkOpen(verb: string): void {
    if (this.closed) throw closed(this.action(verb), `it is closed${this.whyClosed}`);
  }

  checkIdle(verb: string): void {
    this.checkOpen(verb);
    if (this.scope !== null) {
      throw new TypeError(`Cannot ${this.action(verb)} inside one of its callbacks. Do that afterwards`);
    }
  }

  /** Whether this thread is in a callback of another connection to the same file. */
  isFileInUseByThisThread(): boolean {
    return opened.values().some((other) =>
      other !== this && other.lockOrder === this.lockOrder && other.scope !== null
    );
  }

  /** Returns a native result, or throws if it is a status. */
  ok(result: number, verb: string): number {
    if (result < 0) throw failure(result, this.action(verb));
    return result;
  }

  /** Call when a read or a transaction has begun, and follow with `leave`. */
  enter(group: CommitGroup | null): Scope {
    this.memory.begin();
    return this.scope = new Scope(this.memory, group);
  }

  leave(): void {
    this.scope?.end();
    this.scope = null;
  }

  rootIn(scope: Scope): unknown {
    const { memory, root } = this;
    if (schemaStamp(memory) !== this.schema) {
      throw new ShmError(
        "INCOMPATIBLE",
        `Cannot ${this.action("use")}: it has been migrated since it was opened here. Open it with the new layout`,
      );
    }
    const block = memory.u32(StoreHead.root);
    return getIn(scope, root, block, block);
  }

  /** Runs `body` on the last commit. Inside a callback of this store, it runs on what that callback sees. */
  read<R>(body: (scope: Scope) => R, afresh = false): R {
    this.checkOpen("read");
    if (this.scope !== null) return this.#readInside(this.scope, body);
    this.ok(afresh ? native.shm_store_begin_read_afresh(this.id) : native.shm_store_begin_read(this.id), "read");
    try {
      return readIn(this.enter(null), body);
    } finally {
      this.leave();
      // If the file failed meanwhile, neither the result nor the error means anything.
      this.ok(native.shm_store_end(this.id), "read");
    }
  }

  /** A nested read uses the outer scope, so that a value gives the same reference inside and outside. */
  #readInside<R>(scope: Scope, body: (scope: Scope) => R): R {
    const { readOnlyReason, byteCopies } = scope;
    scope.readOnlyReason = IN_READ;
    scope.byteCopies = null;
    try {
      return readIn(scope, body);
    } finally {
      scope.readOnlyReason = readOnlyReason;
      scope.byteCopies = byteCopies;
    }
  }

  /** Calls a user's callback with the root and a `Transaction`. */
  call<R>(scope: Scope, callback: (root: never, tools: ScopedTransaction) => R): R {
    return refusePromise(callback(this.rootIn(scope) as never, new ScopedTransaction(scope)));
  }

  /** Returns a status instead of throwing it, so that it cannot hide the error that led to closing. */
  close(): number {
    if (this.closed) return 0;
    this.checkIdle("close");
    this.closed = true;
    opened.delete(this);
    this.idleWatch.stop();
    return native.shm_store_close(this.id);
  }
}

function readIn<R>(scope: Scope, body: (scope: Scope) => R): R {
  const result = body(scope);
  scope.byteCopies?.check(true);
  return result;
}

const SYNCHRONOUS = "Do what has to be awaited before or after";

export function checkCallback(name: string, callback: unknown): void {
  if (typeof callback !== "function") throw wrongType(name, "a function", callback);
  const kind = (callback as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
  if (kind !== undefined) {
    throw new TypeError(`${name} must be a synchronous function, but is async or a generator. ${SYNCHRONOUS}`);
  }
}

/** Returns a callback's result, or throws if it is a promise. */
export function refusePromise<R>(result: R): R {
  if (typeof result !== "object" || result === null || !("then" in result) || typeof result.then !== "function") {
    return result;
  }
  // The async function will reject when it uses its ended references. The error below already says why.
  if (result instanceof Promise) result.catch(() => {});
  throw new TypeError(
    `A store's callback must be synchronous, but returned a promise. Nothing is committed. ${SYNCHRONOUS}`,
  );
}
