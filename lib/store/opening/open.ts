// Opening a store: its options, its schema, the initialiser and migration.

import { checkBoolean, checkDuration, checkInteger, encoder, wrongType } from "../../arguments.ts";
import { quote, ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { load, native } from "../../ffi/native.ts";
import {
  STORE_SIZE_MAX,
  STORE_SIZE_MIN,
  StoreDescription,
  StoreHead,
  StoreOpening,
  StoreStatus,
} from "../../ffi/symbols.ts";
import { type AnyLayout, nodeOf } from "../../layout/layout.ts";
import type { Node } from "../../layout/node.ts";
import { findDifference, schemaOf } from "../../layout/schema.ts";
import { checkOptions, knownOptions } from "../../options.ts";
import { initialize, linksOf } from "../values/builder.ts";
import { checkCallback, Handle } from "../transactions/connection.ts";
import { hasRoot, readSchema, schemaStamp, writeSchema } from "../file/header.ts";
import { populate, runStep } from "./migration.ts";
import { drop } from "../values/pointer_stack.ts";
import type { Scope } from "../transactions/scope.ts";
import { getIn, INITIAL } from "../types/stored_type.ts";
import { placedShapeOf } from "../types/type_of.ts";
import { failure } from "../file/errors.ts";
import type { Transaction } from "../transactions/transaction.ts";
import { run } from "../transactions/run.ts";
import type { StoreRoot } from "../view_types.ts";

/** How to get from the root of an older version to the current one. */
export interface Migration<Old extends AnyLayout, L extends AnyLayout> {
  /** The root layout that the older version had. */
  layout: Old;
  /**
   * Fills `root`, which starts as zeros, nulls and empty collections, or writes nothing and returns
   * the new value. `old` is freed afterwards. Default: carries over the fields that both layouts
   * have, at any depth.
   */
  run?(old: StoreRoot<Old>, root: StoreRoot<L>, tx: Transaction): void;
}

/** Options of {@linkcode Store.open}. */
export interface StoreOptions<
  L extends AnyLayout = AnyLayout,
  M extends { [Version in keyof M]: AnyLayout } = Record<never, never>,
> {
  /** Whether to create the store if there is none. Otherwise that throws `NOT_FOUND`. Default: true. */
  create?: boolean;
  /** Throw `ALREADY_EXISTS` unless this call creates it. Default: false. */
  createNew?: boolean;
  /** Never write to the file, so that neither it nor its folder has to be writable. Default: false. */
  readOnly?: boolean;
  /** Replace whatever file is there with a new store. Throws `BORROWED` while anyone has it open. Default: false. */
  reformat?: boolean;
  /**
   * Whether a commit waits for the disk, and so survives a power cut. Otherwise it survives the
   * death of the process, and a power cut leaves an earlier whole state. Default: true.
   */
  durable?: boolean;
  /**
   * Makes a `TypeError` of what is otherwise a warning: a migration that leaves a field behind, and an
   * assignment that drops one. It also refuses a commit if a plain object was changed after it was
   * assigned, which the store cannot see. It slows assignments. Default: false.
   */
  checked?: boolean;
  /** The permissions of a file that is created. Default: `0o600`. */
  mode?: number;
  /** Bytes beyond which this handle does not let the contents grow. Default and most: 4 GiB less 8 MiB. */
  maxSize?: number;
  /** Milliseconds to wait for others who are opening, initialising or migrating. Default: no limit. */
  timeout?: number;
  /**
   * Fills the root of a new store, which starts as zeros, nulls and empty collections, or writes
   * nothing and returns its value. It is the first transaction, and commits once however many
   * processes open the path at the same time.
   */
  init?: (root: StoreRoot<L>, tx: Transaction) => void;
  /** Your own number for the root layout, from 1. Default: the stored one, or 1 for a new store. */
  version?: number;
  /** By older version. The one for the stored version runs as one transaction. It needs `version`. */
  migrate?: { [Version in keyof M]: Migration<M[Version], L> };
}

type Options = StoreOptions<AnyLayout, Record<number, AnyLayout>>;

const MIGRATION_OPTIONS = knownOptions<Migration<AnyLayout, AnyLayout>>("A migration", { layout: true, run: true });
const STORE_OPTIONS = knownOptions<Options>("Store.open", {
  create: true,
  createNew: true,
  readOnly: true,
  reformat: true,
  durable: true,
  checked: true,
  mode: true,
  maxSize: true,
  timeout: true,
  init: true,
  version: true,
  migrate: true,
});

function pathOf(url: URL): string {
  try {
    if (url.protocol === "file:" && url.host === "" && !/%2f/i.test(url.pathname)) {
      return decodeURIComponent(url.pathname);
    }
  } catch {
    // It has a % that starts no escape.
  }
  throw wrongType("path", "a local file: URL with valid escapes", url.href);
}

export function encodePath(path: string | URL): Uint8Array {
  if (path instanceof URL) path = pathOf(path);
  if (typeof path !== "string" || path === "" || path.includes("\0") || !path.isWellFormed()) {
    throw wrongType("path", "a file's path or URL", path);
  }
  return encoder.encode(path);
}

function checkStoreOptions(options: Options): void {
  checkOptions(options, STORE_OPTIONS);
  for (const name of ["create", "createNew", "readOnly", "reformat", "durable", "checked"] as const) {
    checkBoolean(name, options[name]);
  }
  const { create, createNew, readOnly, reformat, mode, maxSize, init, version, migrate } = options;
  const creating = createNew ? "createNew" : reformat ? "reformat" : create ? "create" : null;
  const refusing = readOnly
    ? "readOnly: true"
    : create === false
    ? "create: false"
    : createNew && reformat
    ? "reformat: true"
    : null;
  if (creating !== null && refusing !== null) throw new TypeError(`${creating}: true contradicts ${refusing}`);
  if (mode !== undefined) checkInteger("mode", mode, 0, 0o777);
  if (maxSize !== undefined) checkInteger("maxSize", maxSize, STORE_SIZE_MIN, 2 ** 32);
  if (init !== undefined) checkCallback("init", init);
  if (version !== undefined) checkInteger("version", version, 1, 2 ** 32 - 1);
  if (migrate === undefined) return;
  if (typeof migrate !== "object" || migrate === null) {
    throw wrongType("migrate", "an object such as { 1: { layout, run } }", migrate);
  }
  if (version === undefined) throw new TypeError("migrate needs the version option, to say what it migrates to");
  for (const [from, migration] of Object.entries(migrate)) {
    if (!/^[1-9]\d*$/.test(from) || Number(from) >= version) {
      throw new RangeError(
        `Each key of migrate must be a version from 1 to below ${version}, but one is ${quote(from)}`,
      );
    }
    nodeOf(migration?.layout, `migrate[${from}].layout`);
    checkOptions(migration, MIGRATION_OPTIONS);
    if (migration.run !== undefined) checkCallback(`migrate[${from}].run`, migration.run);
  }
}

class Opener {
  readonly #node: Node;
  readonly #options: Options;
  readonly #action: string;
  readonly #timeout: number;
  readonly #start = now();
  readonly #mayCreate: boolean;
  created = false;
  version = 0;

  constructor(path: string, node: Node, options: Options) {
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
  #persist(call: () => number): number {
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

  open(path: Uint8Array): Handle {
    const { readOnly = false, reformat, createNew, durable = true, mode = -1, maxSize = STORE_SIZE_MAX } =
      this.#options;
    const opening =
      StoreOpening[readOnly ? "read_only" : reformat ? "reformat" : this.#mayCreate ? "create" : "existing"];
    const description = new Float64Array(StoreDescription.END);
    const id = this.#persist(() => {
      const result = native.shm_store_open(
        path,
        path.length,
        opening,
        mode,
        Math.min(maxSize, STORE_SIZE_MAX),
        description,
      );
      const isTaken = result === StoreStatus.Corrupt || result === StoreStatus.OtherVersion ||
        result === StoreStatus.NotAFile;
      return createNew && isTaken ? StoreStatus.AlreadyExists : result;
    });
    const handle = new Handle(id, description, readOnly, durable);
    try {
      handle.root = placedShapeOf(this.#node);
      handle.memory.maxSize = Math.min(maxSize, STORE_SIZE_MAX);
      handle.memory.isChecked = this.#options.checked ?? false;
      // Nothing is written before it is known that the store can be used.
      const isReady = handle.read(() => this.#plan(handle)) === null;
      if (!readOnly) this.#persist(() => native.shm_store_join(id));
      if (!isReady) {
        run({ handles: [handle], durable: true, body: () => this.#plan(handle)?.(handle.scope!) }, this.#timeLeft);
      }
      return handle;
    } catch (error) {
      if (this.#mayCreate) native.shm_store_remove_if_blank(id);
      handle.close();
      throw error;
    }
  }

  #incompatible(reason: string): ShmError {
    return new ShmError("INCOMPATIBLE", `Cannot ${this.#action}: ${reason}`);
  }

  /** What has to be done before the store can be used, or null. Throws if it cannot be. */
  #plan(handle: Handle): ((scope: Scope) => void) | null {
    const { memory } = handle;
    const { createNew, version, migrate, readOnly } = this.#options;
    if (!hasRoot(memory)) {
      if (!this.#mayCreate) throw failure(StoreStatus.NotFound, this.#action);
      return (scope) => this.#create(handle, scope);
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
      handle.schema = schemaStamp(memory);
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
    return (scope) => this.#migrate(handle, scope, migration);
  }

  #writeRoot(handle: Handle, scope: Scope): void {
    const { memory, root } = handle;
    this.version = this.#options.version ?? 1;
    writeSchema(memory, { version: this.version, text: schemaOf(this.#node) });
    handle.schema = schemaStamp(memory);
    const block = memory.alloc(root.size);
    memory.setU32(StoreHead.root, block);
    initialize(scope, root, block, INITIAL, "root");
  }

  #create(handle: Handle, scope: Scope): void {
    this.#writeRoot(handle, scope);
    const { init } = this.#options;
    if (init !== undefined) populate(handle, scope, init);
    this.created = true;
  }

  #migrate(handle: Handle, scope: Scope, migration: Migration<AnyLayout, AnyLayout>): void {
    const { memory } = handle;
    const shape = placedShapeOf(nodeOf(migration.layout));
    const block = memory.u32(StoreHead.root);
    const old = getIn(scope, shape, block, block);
    memory.free(memory.u32(StoreHead.schema));
    this.#writeRoot(handle, scope);
    runStep(handle, scope, old, migration.run?.bind(migration));
    drop(scope, linksOf(scope, shape, block));
    memory.free(block);
  }
}

export function open(
  path: string | URL,
  layout: AnyLayout,
  options: object = {},
): { handle: Handle; created: boolean; version: number } {
  const bytes = encodePath(path);
  const node = nodeOf(layout, "root");
  checkStoreOptions(options);
  const opener = new Opener(String(path), node, options);
  load();
  const handle = opener.open(bytes);
  return { handle, created: opener.created, version: opener.version };
}
