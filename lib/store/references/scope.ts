// One read or transaction: how long its references last, and what must hold before it commits.

import { closed, ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import type { Shares } from "../assignment/rc_tracker.ts";
import type { Setup } from "../assignment/setup.ts";
import type { Memory } from "../file/memory.ts";
import type { Shape } from "../stored_type.ts";
import type { Loans } from "./byte_copies.ts";
import { checkBlock, Place } from "./place.ts";
import { forgetReceiver, isViewIn } from "./reference.ts";
import { placeIn, type Slot, STRONG_PLACES_MAX, Sweeper } from "./sweeper.ts";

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
  /** Once it is used up, new places are held weakly. */
  strongPlacesLeft = STRONG_PLACES_MAX;
  /** The first block that was reached, which is the root's. Many callbacks reach no other, and so need no table. */
  #first: Place | undefined = undefined;
  /** By block. An entry may be that of a block which has been freed since. */
  #places: Map<number, Slot> | null = null;
  /** Those in raw blocks, by layout and address. Unlike those in a typed block, they may overlap. */
  #rawPlaces: Map<Shape, Map<number, Slot>> | null = null;
  #sweeper: Sweeper | null = null;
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
    this.#sweeper?.end();
    forgetReceiver();
    this.#first = undefined;
    this.#places =
      this.#rawPlaces =
      this.#sweeper =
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
    const isFirst = first !== undefined && first.at - first.offset === block;
    const place = isFirst ? first : placeIn(this.#places?.get(block >>> 3));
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

  #remember(block: number, place: Place, slot?: Slot): void {
    if (this.#first === undefined || this.#first.block === block) this.#first = place;
    // Blocks are aligned to 8 bytes, and smaller numbers make faster keys.
    else (this.#places ??= new Map()).set(block >>> 3, slot ?? this.slotFor(place));
  }

  /** The place of a value that the user says lies at `at` in a raw block. */
  rawPlaceOf(block: number, at: number, shape: Shape): Place {
    const byShape = this.#rawPlaces ??= new Map<Shape, Map<number, Slot>>();
    if (!byShape.has(shape)) byShape.set(shape, new Map());
    const places = byShape.get(shape)!;
    const known = placeIn(places.get(at));
    if (known?.block === block && known.exists()) return known;
    checkBlock(this, block, at, shape.eager);
    const place = new Place(this, null, shape, true, this.memory.stamp(block), at - block, at);
    places.set(at, this.slotFor(place));
    return place;
  }

  /** What to remember a new place by. */
  slotFor(place: Place): Slot {
    return --this.strongPlacesLeft >= 0 ? place : (this.#sweeper ?? this.#startSweeping()).slotFor(place);
  }

  #startSweeping(): Sweeper {
    return this.#sweeper = new Sweeper((key) => isViewIn(this, key), (sweeper) => {
      this.#first?.sweep(sweeper);
      if (this.#places !== null) sweeper.sweepMap(this.#places);
      this.#rawPlaces?.forEach((places) => sweeper.sweepMap(places));
    });
  }

  /** What was in the block of this place is now in another, and its references follow it there. */
  relocate(place: Place, block: number): void {
    const key = place.block >>> 3;
    // It keeps its slot, because the parts of a place that is held strongly rely on that.
    const slot = this.#places?.get(key);
    const isListed = placeIn(slot) === place;
    if (isListed) this.#places!.delete(key);
    place.at = block + place.offset;
    place.stamp = this.memory.stamp(block);
    this.#remember(block, place, isListed ? slot : undefined);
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
