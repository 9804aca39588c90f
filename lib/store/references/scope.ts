// A scope is the state of one read or transaction on one store. It decides how long references last, remembers the
// places that they lead to, and holds what must be checked before the commit.

import { closed, ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import type { RcTracker } from "../assignment/rc_tracker.ts";
import type { Setup } from "../assignment/setup.ts";
import type { Memory } from "../file/memory.ts";
import { isSameType, type StoredType } from "../stored_type.ts";
import type { ByteCopies } from "./byte_copies.ts";
import { checkBlock, Place } from "./place.ts";
import { forgetReceiver, isViewIn } from "./reference.ts";
import { derefPlace, type PlaceRef, STRONG_PLACES_MAX, Sweeper } from "./sweeper.ts";

const ENDED = -1;

export const IN_READ = "inside read(). Use transaction()";

/** What the stores that commit together have in common. */
export interface CommitGroup {
  durable: boolean;
}

/** One read, or one transaction with all the calls that join it. */
export class Scope {
  readonly memory: Memory;
  /** Null for a read. */
  readonly group: CommitGroup | null;
  /** Goes up whenever a value may have been moved or freed. A place that has seen this number is up to date. */
  revision = 0;
  /** Why nothing may be written now, as the end of an error message, or null if writing is allowed. */
  readOnlyReason: string | null;
  /** What a call that joined this transaction threw. Once it is set, the transaction cannot commit. */
  joinFailure: { error: unknown } | null = null;
  /**
   * Maps the identity of each deleted map entry to the entry before it, so that an iterator can go on after a deletion.
   * Null until a map is iterated.
   */
  deletedEntries: Map<string, Place | null> | null = null;
  /** The values of each iterator that has been assigned. It yields them only once, but may be assigned again. */
  iteratorValues: WeakMap<object, unknown[]> | null = null;
  /** As `iteratorValues`, but for every iterable, while `fill` assigns one value to many elements. */
  fillValues: WeakMap<object, unknown[]> | null = null;
  /** Set while `init` or a migration runs. */
  setup: Setup | null = null;
  /** Set while a value that references lead into is being overwritten. */
  overwrite: Overwrite | null = null;
  byteCopies: ByteCopies | null = null;
  rcTracker: RcTracker | null = null;
  /** Each throws if the transaction must not be committed. */
  checks: (() => void)[] | null = null;
  /** How many more places may be held strongly. Later ones are held weakly: see sweeper.ts. */
  strongPlacesLeft = STRONG_PLACES_MAX;
  /** The first block that was reached, which is the root's. Many callbacks reach no other, and so need no table. */
  #first: Place | undefined = undefined;
  /** The places of the other blocks, by block. An entry may be that of a block which has been freed since. */
  #places: Map<number, PlaceRef> | null = null;
  /** The places in raw blocks, by type and address. Unlike those in a typed block, they may overlap. */
  #rawPlaces: Map<StoredType, Map<number, PlaceRef>> | null = null;
  #sweeper: Sweeper | null = null;
  #session = -1;

  constructor(memory: Memory, group: CommitGroup | null) {
    this.memory = memory;
    this.group = group;
    this.readOnlyReason = group === null ? IN_READ : null;
  }

  get session(): number {
    return this.#session >= 0 ? this.#session : this.#session = native.shm_store_session(this.memory.id);
  }

  end(): void {
    this.revision = ENDED;
    this.rcTracker?.end();
    this.#sweeper?.end();
    forgetReceiver();
    this.#first = undefined;
    this.#places =
      this.#rawPlaces =
      this.#sweeper =
      this.deletedEntries =
      this.iteratorValues =
      this.setup =
      this.byteCopies =
      this.rcTracker =
      this.checks =
        null;
  }

  checkOpen(): void {
    if (this.revision !== ENDED) return;
    throw closed(
      `use a reference into ${this.memory.name}`,
      `its ${this.group === null ? "read" : "transaction"} has ended. Take values out with copy(), and await outside`,
    );
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.readOnlyReason !== null) throw new TypeError(`Cannot write to ${this.memory.name} ${this.readOnlyReason}`);
  }

  /** The place at the top of a block, if the block has been reached. */
  findPlace(block: number): Place | undefined {
    const first = this.#first;
    const isFirst = first !== undefined && first.at - first.offset === block;
    const place = isFirst ? first : derefPlace(this.#places?.get(block >>> 3));
    return place !== undefined && place.stamp === this.memory.stamp(block) ? place : undefined;
  }

  /** The place of the value at `at` that a block holds. For the block of a vector's elements, `type` is null. */
  placeOf(block: number, at: number, type: StoredType | null): Place {
    let place = this.findPlace(block);
    if (place !== undefined) {
      if (place.type === type || (place.type !== null && type !== null && isSameType(place.type, type))) return place;
      throw this.memory.corrupt("pointers of two layouts lead to one block");
    }
    checkBlock(this, block, at, type === null ? 0 : type.precheckSize);
    place = new Place(this, null, type, true, this.memory.stamp(block), at - block, at);
    this.#remember(block, place);
    return place;
  }

  #remember(block: number, place: Place, ref?: PlaceRef): void {
    if (this.#first === undefined || this.#first.block === block) this.#first = place;
    // Blocks are aligned to 8 bytes, and smaller numbers make faster keys.
    else (this.#places ??= new Map()).set(block >>> 3, ref ?? this.refFor(place));
  }

  /** The place of a value that the user says lies at `at` in a raw block. */
  rawPlaceOf(block: number, at: number, type: StoredType): Place {
    const byType = this.#rawPlaces ??= new Map<StoredType, Map<number, PlaceRef>>();
    if (!byType.has(type)) byType.set(type, new Map());
    const places = byType.get(type)!;
    const known = derefPlace(places.get(at));
    if (known?.block === block && known.exists()) return known;
    checkBlock(this, block, at, type.precheckSize);
    const place = new Place(this, null, type, true, this.memory.stamp(block), at - block, at);
    places.set(at, this.refFor(place));
    return place;
  }

  /** A strong reference to a new place, or a weak one if the scope has used up its strong ones. */
  refFor(place: Place): PlaceRef {
    return --this.strongPlacesLeft >= 0 ? place : (this.#sweeper ?? this.#startSweeping()).refFor(place);
  }

  #startSweeping(): Sweeper {
    return this.#sweeper = new Sweeper((key) => isViewIn(this, key), (sweeper) => {
      this.#first?.sweep(sweeper);
      if (this.#places !== null) sweeper.sweepMap(this.#places);
      this.#rawPlaces?.forEach((places) => sweeper.sweepMap(places));
    });
  }

  /** Call when the contents of a place's block have moved to `block`, so that its references follow them. */
  relocate(place: Place, block: number): void {
    const key = place.block >>> 3;
    // The place stays as strongly held as it was, because the parts of a strongly held place rely on that.
    const ref = this.#places?.get(key);
    const isListed = derefPlace(ref) === place;
    if (isListed) this.#places!.delete(key);
    place.at = block + place.offset;
    place.stamp = this.memory.stamp(block);
    this.#remember(block, place, isListed ? ref : undefined);
    this.revision++;
  }

  /** Makes the transaction ready to be committed, or throws if it must not be. */
  prepareCommit(): void {
    if (this.memory.fatalError !== null) throw this.memory.fatalError;
    if (this.joinFailure !== null) {
      const reason = "a call that joined the transaction failed, so all of it is rolled back. Let that error through";
      throw new ShmError("POISONED", `Cannot commit to ${this.memory.name}: ${reason}`, {
        cause: this.joinFailure.error,
      });
    }
    if (this.checks !== null) {
      // The checks run getters of the user's objects, which must not write any more.
      this.readOnlyReason = "while it commits";
      for (const check of this.checks) check();
    }
    this.byteCopies?.check();
    this.rcTracker?.unpinAll();
  }
}
