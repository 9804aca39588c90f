// One read or transaction: how long its references last, and what must hold before it commits.

import { closed, ShmError } from "../errors.ts";
import { native } from "../ffi/native.ts";
import type { Loans } from "./loans.ts";
import type { Memory } from "./memory.ts";
import type { Setup } from "./migration.ts";
import type { Overwrite } from "./overwriting.ts";
import { checkBlock, Place } from "./place.ts";
import type { Shape } from "./shape.ts";
import type { Shares } from "./shares.ts";

const ENDED = -1;

export const IN_READ = "inside read(). Use transaction()";

/** What the stores that commit together have in common. */
export interface Group {
  durable: boolean;
}

/** One read, or one transaction with all that join it. */
export class Scope {
  readonly memory: Memory;
  /** Null for a read. */
  readonly group: Group | null;
  /** Moves on whenever a place may have become stale. */
  clock = 0;
  /** Why nothing may be written now, or null. */
  frozen: string | null;
  /** What a call that joined this transaction threw. */
  doom: { error: unknown } | null = null;
  /** Once a map has been iterated: by the identity of each deleted entry, the one that was before it. */
  unlinked: Map<string, Place | null> | null = null;
  /** What each iterator that has been assigned gave, since it gives that only once. */
  drained: WeakMap<object, unknown[]> | null = null;
  /** The same for every iterable, while one value is being assigned to many elements. */
  filling: WeakMap<object, unknown[]> | null = null;
  /** Set while `init` or a migration runs. */
  setup: Setup | null = null;
  /** Set while a value that references lead into is being overwritten. */
  overwrite: Overwrite | null = null;
  loans: Loans | null = null;
  shares: Shares | null = null;
  /** Each throws if the transaction must not be committed. */
  checks: (() => void)[] | null = null;
  /** The first block that was reached, which is the root's. Many callbacks reach no other, and so need no table. */
  #first: Place | undefined = undefined;
  /** By block. An entry may be that of a block which has been freed since. */
  #places: Map<number, Place> | null = null;
  #session = -1;

  constructor(memory: Memory, group: Group | null) {
    this.memory = memory;
    this.group = group;
    this.frozen = group === null ? IN_READ : null;
  }

  get session(): number {
    return this.#session >= 0 ? this.#session : this.#session = native.shm_store_session(this.memory.id);
  }

  end(): void {
    this.clock = ENDED;
    this.shares?.end();
    this.#first = undefined;
    this.#places =
      this.unlinked =
      this.drained =
      this.setup =
      this.loans =
      this.shares =
      this.checks =
        null;
  }

  checkOpen(): void {
    if (this.clock !== ENDED) return;
    throw closed(
      `use a reference into ${this.memory.name}`,
      `its ${this.group === null ? "read" : "transaction"} has ended. Take values out with copy(), and await outside`,
    );
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.frozen !== null) throw new TypeError(`Cannot write to ${this.memory.name} ${this.frozen}`);
  }

  /** The place at the top of a block, if the block has been reached. */
  findPlace(block: number): Place | undefined {
    const first = this.#first;
    const place = first !== undefined && first.at - first.offset === block ? first : this.#places?.get(block >>> 3);
    return place !== undefined && place.stamp === this.memory.stamp(block) ? place : undefined;
  }

  /** The place of the value at `at` that a block holds, or with no shape that of a vector's block. */
  placeOf(block: number, at: number, shape: Shape | null): Place {
    let place = this.findPlace(block);
    if (place !== undefined) return place;
    checkBlock(this, block, at, shape === null ? 0 : shape.eager);
    place = new Place(this, null, shape, true, this.memory.stamp(block), at - block, at);
    this.#remember(block, place);
    return place;
  }

  #remember(block: number, place: Place): void {
    if (this.#first === undefined || this.#first.block === block) this.#first = place;
    // Blocks are aligned to 8 bytes, and smaller numbers make faster keys.
    else (this.#places ??= new Map()).set(block >>> 3, place);
  }

  /** What was in the block of this place is now in another, and its references follow it there. */
  relocate(place: Place, block: number): void {
    const key = place.block >>> 3;
    if (this.#places?.get(key) === place) this.#places.delete(key);
    place.at = block + place.offset;
    place.stamp = this.memory.stamp(block);
    this.#remember(block, place);
    this.clock++;
  }

  /** Makes the transaction ready to be committed, or throws if it must not be. */
  checkSound(): void {
    if (this.memory.fault !== null) throw this.memory.fault;
    if (this.doom !== null) {
      const reason = "a call that joined the transaction failed, so all of it is rolled back. Let that error through";
      throw new ShmError("POISONED", `Cannot commit to ${this.memory.name}: ${reason}`, { cause: this.doom.error });
    }
    if (this.checks !== null) {
      // The checks run getters of the user's objects.
      this.frozen = "while it commits";
      for (const check of this.checks) check();
    }
    this.loans?.check();
    this.shares?.settle();
  }
}
