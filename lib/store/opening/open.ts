// `Store.open`: opens the file, compares its schema with the layout, and initialises or migrates it if need be.

import { checkDuration } from "../../arguments.ts";
import { quote, ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { load, native } from "../../ffi/native.ts";
import { STORE_SIZE_MAX, StoreDescription, StoreHead, StoreOpening, StoreStatus } from "../../ffi/symbols.ts";
import { type AnyLayout, nodeOf } from "../../layout/layout.ts";
import type { Node } from "../../layout/node.ts";
import { findDifference, schemaOf } from "../../layout/schema.ts";
import { initialize } from "../assignment/assign.ts";
import { drop, pointersOf } from "../assignment/pointer_stack.ts";
import { failure } from "../file/errors.ts";
import { hasRoot, readSchema, schemaStamp, writeSchema } from "../file/header.ts";
import { encodePath } from "../file/path.ts";
import { getIn } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL } from "../stored_type.ts";
import { Connection } from "../transactions/connection.ts";
import { run } from "../transactions/run.ts";
import { standaloneTypeFor } from "../types/type_for_layout.ts";
import { populate, runStep } from "./migration.ts";
import { type AnyStoreOptions, checkStoreOptions, type Migration } from "./options.ts";

class Opener {
  readonly #node: Node;
  readonly #options: AnyStoreOptions;
  readonly #action: string;
  readonly #timeout: number;
  readonly #start = now();
  readonly #mayCreate: boolean;
  created = false;
  version = 0;

  constructor(path: string, node: Node, options: AnyStoreOptions) {
    this.#node = node;
    this.#options = options;
    this.#action = `open store ${quote(path)}`;
    this.#timeout = checkDuration("timeout", options.timeout);
    this.#mayCreate = !options.readOnly && options.create !== false;
  }

  get #timeLeft(): number {
    return Math.max(0, this.#timeout - (now() - this.#start));
  }

  /** Repeats a native call for as long as someone else is opening or closing the file. */
  #retryWhileBusy(call: () => number): number {
    while (true) {
      const result = call();
      if (result >= 0) return result;
      if (result !== StoreStatus.Busy) throw failure(result, this.#action);
      if (this.#timeLeft === 0) {
        const reason =
          `another process was still opening or closing it after ${this.#timeout} ms. If that one is stopped, resume it`;
        throw new ShmError("TIMEOUT", `Cannot ${this.#action}: ${reason}`);
      }
      native.shm_store_pause();
    }
  }

  open(path: Uint8Array): Connection {
    const { readOnly = false, reformat, createNew, durable = true, mode = -1, maxSize = STORE_SIZE_MAX } =
      this.#options;
    const opening =
      StoreOpening[readOnly ? "read_only" : reformat ? "reformat" : this.#mayCreate ? "create" : "existing"];
    const description = new Float64Array(StoreDescription.END);
    const id = this.#retryWhileBusy(() => {
      const result = native.shm_store_open(
        path,
        path.length,
        opening,
        mode,
        Math.min(maxSize, STORE_SIZE_MAX),
        this.#timeLeft,
        description,
      );
      const isTaken = result === StoreStatus.Corrupt || result === StoreStatus.OtherVersion ||
        result === StoreStatus.NotAFile;
      return createNew && isTaken ? StoreStatus.AlreadyExists : result;
    });
    const connection = new Connection(id, description, readOnly, durable);
    try {
      connection.root = standaloneTypeFor(this.#node);
      connection.memory.maxSize = Math.min(maxSize, STORE_SIZE_MAX);
      connection.memory.isChecked = this.#options.checked ?? false;
      // Nothing is written before it is known that the store can be used.
      const isReady = connection.read(() => this.#plan(connection)) === null;
      if (!readOnly && this.#retryWhileBusy(() => native.shm_store_join(id)) > 0) connection.idleWatch.noteCommit();
      if (!isReady) {
        run(
          { connections: [connection], durable: true, body: () => this.#plan(connection)?.(connection.scope!) },
          this.#timeLeft,
        );
      }
      return connection;
    } catch (error) {
      if (this.#mayCreate) native.shm_store_remove_if_blank(id);
      connection.close();
      throw error;
    }
  }

  #incompatible(reason: string): ShmError {
    return new ShmError("INCOMPATIBLE", `Cannot ${this.#action}: ${reason}`);
  }

  /**
   * Returns the transaction that must run before the store can be used, or null if none must. Throws if it cannot be
   * used.
   */
  #plan(connection: Connection): ((scope: Scope) => void) | null {
    const { memory } = connection;
    const { createNew, version, migrate, readOnly } = this.#options;
    if (!hasRoot(memory)) {
      if (!this.#mayCreate) throw failure(StoreStatus.NotFound, this.#action);
      return (scope) => this.#create(connection, scope);
    }
    if (createNew) throw failure(StoreStatus.AlreadyExists, this.#action);
    const { version: stored, text: schema } = readSchema(memory);
    const difference = findDifference(schemaOf(this.#node), schema);
    if (version === undefined || version === stored) {
      if (difference !== null) {
        throw this.#incompatible(
          `in its root layout, ${difference}. Use the same layout, or pass version: ${stored + 1} and migrate`,
        );
      }
      connection.schema = schemaStamp(memory);
      this.version = stored;
      return null;
    }
    const migration = migrate?.[stored];
    if (migration === undefined || readOnly) {
      const advice = stored > version
        ? "Use the newer program"
        : readOnly
        ? "Migrate it without readOnly"
        : `Pass migrate: { ${stored}: ... }`;
      const layouts = difference === null ? "" : `, and in its root layout, ${difference}`;
      throw this.#incompatible(`version is ${version} here but ${stored} in the existing one${layouts}. ${advice}`);
    }
    const mismatch = findDifference(schemaOf(nodeOf(migration.layout)), schema);
    if (mismatch !== null) {
      throw this.#incompatible(`in migrate[${stored}].layout, ${mismatch}. Give the layout that version ${stored} had`);
    }
    return (scope) => this.#migrate(connection, scope, migration);
  }

  #writeRoot(connection: Connection, scope: Scope): void {
    const { memory, root } = connection;
    this.version = this.#options.version ?? 1;
    writeSchema(memory, { version: this.version, text: schemaOf(this.#node) });
    connection.schema = schemaStamp(memory);
    const block = memory.alloc(root.size);
    memory.setU32(StoreHead.root, block);
    initialize(scope, root, block, INITIAL, "root");
  }

  #create(connection: Connection, scope: Scope): void {
    this.#writeRoot(connection, scope);
    const { init } = this.#options;
    if (init !== undefined) populate(connection, scope, init);
    this.created = true;
  }

  #migrate(connection: Connection, scope: Scope, migration: Migration<AnyLayout, AnyLayout>): void {
    const { memory } = connection;
    const type = standaloneTypeFor(nodeOf(migration.layout));
    const block = memory.u32(StoreHead.root);
    const old = getIn(scope, type, block, block);
    memory.free(memory.u32(StoreHead.schema));
    this.#writeRoot(connection, scope);
    runStep(connection, scope, old, migration.run?.bind(migration));
    drop(scope, pointersOf(scope, type, block));
    memory.free(block);
  }
}

export function open(
  path: string | URL,
  layout: AnyLayout,
  options: object = {},
): { connection: Connection; created: boolean; version: number } {
  const bytes = encodePath(path);
  const node = nodeOf(layout, "root");
  checkStoreOptions(options);
  const opener = new Opener(String(path), node, options);
  load();
  const connection = opener.open(bytes);
  return { connection, created: opener.created, version: opener.version };
}
