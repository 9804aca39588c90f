// Hash maps. The table is the library's; this is the keys, the values and the walk over the entries.

import { describe, wrongType } from "../../arguments.ts";
import { ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { STORE_ENTRY_SIZE, STORE_MAP_SIZE, StoreEntryField, StoreMapField } from "../../ffi/symbols.ts";
import { codecOf, refusal } from "../../layout/codec.ts";
import type { Node } from "../../layout/node.ts";
import { keepSpecimen } from "../../specimens.ts";
import { assign, initialize } from "../assignment/assign.ts";
import { type Builder, contentsOf } from "../assignment/builder.ts";
import { drop, Links, linksOf, type Target } from "../assignment/pointer_stack.ts";
import { Budget } from "../file/cycle_guard.ts";
import { encodeBlob, encoded, encodeText, readText } from "../file/encoding.ts";
import type { Memory } from "../file/memory.ts";
import type { Copier } from "../references/copier.ts";
import { getIn, Place } from "../references/place.ts";
import {
  copyOf,
  noteReceiver,
  prototypeFor,
  REFERENCE,
  Reference,
  REFUSALS,
  resumable,
  withView,
} from "../references/reference.ts";
import { hasPlace, INITIAL, type Shape, type ShapeOf } from "../stored_type.ts";

interface Keys {
  /** Leaves the key's bytes in `encoded`. Equal keys have equal bytes. */
  encode(key: unknown, name: string): void;
  read(memory: Memory, at: number, length: number): unknown;
}

function keysFor(node: Node): Keys {
  if (node.kind === "text") return { encode: encodeText, read: readText };
  if (node.kind === "blob") return { encode: encodeBlob, read: (memory, at, length) => memory.copyOut(at, length) };
  const codec = codecOf(node);
  const bytes = new Uint8Array(node.size);
  const data = new DataView(bytes.buffer);
  const isFloat = node.kind === "f32" || node.kind === "f64";
  return {
    encode(key, name) {
      if (!codec.encode(data, 0, key)) throw refusal(node, name, key);
      // As in a Map, there is one zero and one NaN.
      if (isFloat && !codec.read(data, 0)) bytes.fill(Number.isNaN(key) ? 0xff : 0);
      encoded.bytes = bytes;
      encoded.length = bytes.length;
    },
    read(memory, at) {
      memory.check(at, node.size);
      return codec.read(memory.data, at);
    },
  };
}

const NO_KEY = new Uint8Array(1);

/** An empty array has no address to pass. */
function keyBytes(): Uint8Array {
  return encoded.length === 0 ? NO_KEY : encoded.bytes;
}

export class MapShape implements Shape {
  readonly node: Node;
  readonly size = STORE_MAP_SIZE;
  readonly owns = true;
  readonly isReference = true;
  readonly eager = STORE_MAP_SIZE;
  readonly refer = (place: Place): Reference => withView(new MapReference(place, this), TRAPS);
  readonly keys: Keys;
  readonly #resolve: () => Shape;
  #value: Shape | null = null;
  readonly #entry: Target = {
    hold: "owned",
    extent: () => STORE_ENTRY_SIZE + this.value.size,
    expand: (links, entry) => {
      links.add(this.#entry, links.memory.u32(entry + StoreEntryField.next), 0);
      this.value.links(links, entry + STORE_ENTRY_SIZE);
    },
  };
  /** The table stands for the whole map, and brings the first entry along. */
  readonly #table: Target = {
    hold: "owned",
    extent: () => 0,
    expand: (links, _, first) => links.add(this.#entry, first, 0),
  };

  constructor(node: Node, key: Node, value: Node, shapeOf: ShapeOf) {
    this.node = node;
    this.keys = keysFor(key);
    this.#resolve = () => shapeOf(value);
  }

  get value(): Shape {
    return this.#value ??= this.#resolve();
  }

  /** The entry of a key, or 0. The key stays in `encoded`. */
  find(memory: Memory, at: number, key: unknown): number {
    this.keys.encode(key, "key");
    return memory.ok(native.shm_store_map_find(memory.id, at, keyBytes(), encoded.length, this.value.size));
  }

  /** An entry for the key that `find` has just missed. */
  create(memory: Memory): number {
    return memory.allocated(native.shm_store_map_create(memory.id, keyBytes(), encoded.length, this.value.size));
  }

  link(memory: Memory, at: number, entry: number): void {
    memory.allocated(native.shm_store_map_link(memory.id, at, entry));
  }

  keyOf(memory: Memory, entry: number): unknown {
    return this.keys.read(
      memory,
      entry + STORE_ENTRY_SIZE + this.value.size,
      memory.u32(entry + StoreEntryField.key_length),
    );
  }

  blockOf(memory: Memory, at: number): number {
    return memory.u32(at + StoreMapField.table);
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    builder.collection(this, at, value, name, (source) => this.#buildNew(builder, at, source, name));
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const { memory } = builder;
    const expected = "a Map or another iterable of [key, value]";
    const pairs = contentsOf(builder.scope, value, name, expected);
    // Of equal keys the last value counts, so none is built before all are known.
    const values = new Map<number, unknown>();
    for (let index = 0; index < pairs.length; index++) {
      const pair = pairs[index];
      if (!Array.isArray(pair) || pair.length !== 2) throw wrongType(`Each entry of ${name}`, "[key, value]", pair);
      const [key, item] = pair;
      values.set(this.find(memory, at, key) || this.#add(memory, at), item);
    }
    for (const [entry, item] of values) builder.follow(this.value, entry, entry + STORE_ENTRY_SIZE, item, name);
  }

  #add(memory: Memory, at: number): number {
    const entry = this.create(memory);
    try {
      this.link(memory, at, entry);
    } catch (error) {
      memory.free(entry);
      throw error;
    }
    return entry;
  }

  links(links: Links, at: number): void {
    const { memory } = links;
    if (links.auditing) memory.ok(native.shm_store_map_audit(memory.id, at, this.value.size));
    links.add(this.#table, memory.u32(at + StoreMapField.table), memory.u32(at + StoreMapField.first));
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const { memory } = copier;
    const table = this.blockOf(memory, at);
    const standIn = table === 0 ? undefined : copier.standIn?.(table);
    if (standIn !== undefined) return put(standIn);
    // JSON has no maps. Pairs keep the order and the types of the keys, and can be assigned back.
    const pairs: unknown[][] | null = copier.purpose === "json" ? [] : null;
    const map = new Map<unknown, unknown>();
    const budget = new Budget(memory);
    for (
      let entry = memory.u32(at + StoreMapField.first);
      entry !== 0;
      entry = memory.u32(entry + StoreEntryField.next)
    ) {
      budget.spend();
      memory.check(entry, STORE_ENTRY_SIZE);
      const key = this.keyOf(memory, entry);
      const pair = [key, null];
      if (pairs === null) map.set(key, null);
      else pairs.push(pair);
      copier.follow(this.value, entry + STORE_ENTRY_SIZE, (value) => pairs ? pair[1] = value : map.set(key, value));
    }
    put(pairs ?? map);
  }
}

/** `StoreMap` in types.ts describes each method. */
class MapReference extends Reference<MapShape> {
  get size(): number {
    return this.#field(StoreMapField.count);
  }

  #field(offset: number): number {
    return this.place.scope.memory.u32(this.read() + offset);
  }

  #entryPlace(entry: number): Place {
    return Place.in(this.place.scope, entry, entry, STORE_ENTRY_SIZE + this.shape.value.eager);
  }

  #valueAt(entry: number): unknown {
    const { place } = this;
    const { value } = this.shape;
    const at = entry + STORE_ENTRY_SIZE;
    if (hasPlace(value)) return getIn(place.scope, value, entry, at, place.isTracked);
    place.scope.memory.check(at, value.eager);
    return value.get(place, at, 0);
  }

  has(key: unknown): boolean {
    return this.shape.find(this.place.scope.memory, this.read(), key) !== 0;
  }

  get(key: unknown): unknown {
    const entry = this.shape.find(this.place.scope.memory, this.read(), key);
    return entry === 0 ? undefined : this.#valueAt(entry);
  }

  set(key: unknown, value: unknown): void {
    const { scope } = this.place;
    const entry = this.shape.find(scope.memory, this.write(), key);
    if (entry === 0) return void this.#add(value);
    const shape = this.shape.value;
    const at = entry + STORE_ENTRY_SIZE;
    scope.memory.check(at, shape.eager);
    assign(scope, shape, at, value, "value", hasPlace(shape) ? scope.findPlace(entry) : undefined);
  }

  getOrInsert(key: unknown, value: unknown): unknown {
    return this.#valueAt(this.shape.find(this.place.scope.memory, this.write(), key) || this.#add(value));
  }

  /** Adds the key that `find` has just missed, and returns its entry. */
  #add(value: unknown): number {
    const { shape, place: { scope, at } } = this;
    const { memory } = scope;
    // Linked last, so that a value which refers to this map is copied as the map was.
    const entry = shape.create(memory);
    let built = false;
    try {
      initialize(scope, shape.value, entry + STORE_ENTRY_SIZE, value, "value");
      built = true;
      shape.link(memory, at, entry);
      return entry;
    } catch (error) {
      if (memory.fault === null) this.#free(entry, built);
      throw error;
    }
  }

  #free(entry: number, withValue: boolean): void {
    const { scope } = this.place;
    const at = this.#entryPlace(entry).at + STORE_ENTRY_SIZE;
    const links = withValue ? linksOf(scope, this.shape.value, at) : new Links(scope.memory);
    scope.memory.free(entry);
    scope.clock++;
    drop(scope, links);
  }

  delete(key: unknown): boolean {
    const { memory, unlinked } = this.place.scope;
    const at = this.write();
    const entry = this.shape.find(memory, at, key);
    if (entry === 0) return false;
    if (unlinked !== null) {
      const { identity } = this.#entryPlace(entry);
      const previous = memory.u32(entry + StoreEntryField.previous);
      unlinked.set(identity, previous === 0 ? null : this.#entryPlace(previous));
    }
    memory.allocated(native.shm_store_map_unlink(memory.id, at, entry));
    this.#free(entry, true);
    return true;
  }

  clear(): void {
    assign(this.place.scope, this.shape, this.write(), INITIAL, "map");
  }

  #walk<T>(take: (entry: Place) => T): IterableIterator<T> {
    return resumable(this.#entries(take));
  }

  /** As a `Map` does, it meets each entry that is there by the time it gets that far. */
  *#entries<T>(take: (entry: Place) => T): IterableIterator<T> {
    const { scope } = this.place;
    const { memory } = scope;
    let entry = this.#field(StoreMapField.first);
    if (scope.group !== null && this.place.isTracked) scope.unlinked ??= new Map();
    for (let count = 1; entry !== 0; count++) {
      if (count > this.size) throw memory.corrupt("a map has more entries than it counts");
      const current = this.#entryPlace(entry);
      const table = this.#field(StoreMapField.table);
      const { clock } = scope;
      yield take(current);
      if (clock === scope.clock) entry = memory.u32(entry + StoreEntryField.next);
      else {
        entry = this.#resume(current, table);
        count = 0;
      }
    }
  }

  /** The entry that follows `current`, now that things have been freed or moved since the map had this `table`. */
  #resume(current: Place, table: number): number {
    if (this.size === 0) return 0;
    const { memory, unlinked } = this.place.scope;
    let last: Place | null | undefined = current;
    while (last && !last.exists()) last = unlinked?.get(last.identity);
    if (last === null) return this.#field(StoreMapField.first);
    // An assignment may have moved the entries to another map.
    if (last && (table === this.#field(StoreMapField.table) || this.#holds(last.at))) {
      return memory.u32(last.at + StoreEntryField.next);
    }
    const reason = "it has been cleared or overwritten meanwhile. Iterate over [...map.keys()]";
    throw new ShmError("STALE_HANDLE", `Cannot go on through a map of ${memory.name}: ${reason}`);
  }

  #holds(entry: number): boolean {
    const { memory } = this.place.scope;
    return this.shape.find(memory, this.read(), this.shape.keyOf(memory, entry)) === entry;
  }

  keys(): IterableIterator<unknown> {
    return this.#walk((entry) => this.shape.keyOf(entry.scope.memory, entry.at));
  }

  values(): IterableIterator<unknown> {
    return this.#walk((entry) => this.#valueAt(entry.at));
  }

  entries(): IterableIterator<[unknown, unknown]> {
    return this.#walk((entry) => [this.shape.keyOf(entry.scope.memory, entry.at), this.#valueAt(entry.at)]);
  }

  [Symbol.iterator](): IterableIterator<[unknown, unknown]> {
    return this.entries();
  }

  toMap(): Map<unknown, unknown> {
    return copyOf(this) as Map<unknown, unknown>;
  }
}
keepSpecimen(new MapReference(null!, null!));

// deno-fmt-ignore
const PROTOTYPE = prototypeFor(Object.prototype, MapReference.prototype, [
  "clear", "delete", "entries", "get", "getOrInsert", "has", "keys", "set", "size", "toMap", "values", Symbol.iterator,
]) as Record<string | symbol, unknown>;

/** Like a `Map`, the view has no properties of its own. */
const TRAPS: ProxyHandler<MapReference> = {
  get(map, key, view): unknown {
    if (key === REFERENCE) return map;
    noteReceiver(map);
    // The methods that are called most are spared the general look-up.
    return key === "get" ? PROTOTYPE.get : key === "set" ? PROTOTYPE.set : Reflect.get(PROTOTYPE, key, view);
  },
  set(_, key): boolean {
    throw new TypeError(`Cannot set ${describe(key)}: a map's entries are no properties. Use its set()`);
  },
  ...REFUSALS,
  has: (_, key) => key in PROTOTYPE,
  getPrototypeOf: () => PROTOTYPE,
  ownKeys: () => [],
  getOwnPropertyDescriptor: () => undefined,
  deleteProperty(_, key): boolean {
    throw new TypeError(`Cannot delete ${describe(key)}: a map's entries are no properties. Use its delete()`);
  },
};
