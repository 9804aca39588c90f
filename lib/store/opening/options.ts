// The options of `Store.open`, and their validation.

import { checkBoolean, checkInteger, wrongType } from "../../arguments.ts";
import { quote } from "../../errors.ts";
import { STORE_SIZE_MIN } from "../../ffi/symbols.ts";
import { type AnyLayout, nodeOf } from "../../layout/layout.ts";
import { checkOptions, knownOptions } from "../../options.ts";
import { checkCallback } from "../transactions/connection.ts";
import type { Transaction } from "../transactions/transaction.ts";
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
  /** Bytes beyond which this `Store` does not let the contents grow. Default and most: 4 GiB less 8 MiB. */
  maxSize?: number;
  /**
   * Milliseconds to wait for others who are opening, initialising or migrating, or for a checkpoint if memory is short.
   * Default: no limit, but 30 s for a checkpoint.
   */
  timeout?: number;
  /**
   * Fills the root of a new store, which starts as zeros, nulls and empty collections, or writes
   * nothing and returns its value. It is the first transaction, and commits once however many
   * processes open the path at the same time.
   */
  init?: (root: StoreRoot<L>, tx: Transaction) => void;
  /** Your own number for the root layout, from 1. Default: the stored one, or 1 for a new store. */
  version?: number;
  /**
   * The migration from each older version. The one for the stored version runs as one transaction. It needs `version`.
   */
  migrate?: { [Version in keyof M]: Migration<M[Version], L> };
}

export type AnyStoreOptions = StoreOptions<AnyLayout, Record<number, AnyLayout>>;

const MIGRATION_OPTIONS = knownOptions<Migration<AnyLayout, AnyLayout>>("A migration", { layout: true, run: true });
const STORE_OPTIONS = knownOptions<AnyStoreOptions>("Store.open", {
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

export function checkStoreOptions(options: AnyStoreOptions): void {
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
