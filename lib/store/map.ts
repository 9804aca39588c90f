// Hash maps. The table is the library's; this is the keys, the values and the walk over the entries.

import { wrongType } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { STORE_ENTRY_SIZE, STORE_MAP_SIZE, StoreEntryField, StoreMapField } from "../ffi/symbols.ts";
import { codecOf, refusal } from "../layout/codec.ts";
import type { Node } from "../layout/node.ts";
import { keepSpecimen } from "../specimens.ts";
import { assign, type Builder, initialize, linksOf } from "./building.ts";
import type { Copier } from "./copying.ts";
import type { Memory } from "./memory.ts";
import { Budget, drop, Links, type Target } from "./owning.ts";
import { Place } from "./scope.ts";
import { copyOf, INITIAL, PLACE, type Reference, SEALED, SHAPE, type Shape, type ShapeOf } from "./shape.ts";
import { encodeBlob, encoded, encodeText, readText } from "./strings.ts";
import { listOf } from "./vec.ts";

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
  readonly refer = (place: Place): unknown => new MapReference(place, this);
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

  get(place: Place, at: number): unknown {
    return this.refer(place.beside(at));
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    builder.collection(this, StoreMapField.table, at, value, name, () => this.#buildNew(builder, at, value, name));
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const { memory } = builder;
    const expected = "a Map or another iterable of [key, value]";
    const pairs = listOf(value, name, expected);
    // Of equal keys the last value counts, so none is built before all are known.
    const values = new Map<number, unknown>();
    for (let index = 0; index < pairs.length; index++) {
      const pair = pairs[index];
      if (!Array.isArray(pair) || pair.length !== 2) throw wrongType(`Each entry of ${name}`, "[key, value]", pair);
      const [key, item] = pair;
      values.set(this.find(memory, at, key) || this.#add(memory, at), item);
    }
    for (const [entry, item] of values) builder.follow(this.value, entry + STORE_ENTRY_SIZE, item, name);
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
      map.set(key, null);
      copier.follow(this.value, entry + STORE_ENTRY_SIZE, (value) => map.set(key, value));
    }
    put(map);
  }
}

/** `StoreMap` in types.ts describes each method. */
class MapReference implements Reference {
  readonly #place: Place;
  readonly #shape: MapShape;

  constructor(place: Place, shape: MapShape) {
    this.#place = place;
    this.#shape = shape;
  }

  get [PLACE](): Place {
    return this.#place;
  }

  get [SHAPE](): Shape {
    return this.#shape;
  }

  get size(): number {
    return this.#field(StoreMapField.count);
  }

  #field(offset: number): number {
    return this.#place.scope.memory.u32(this.#place.read() + offset);
  }

  #entryPlace(entry: number): Place {
    return Place.in(this.#place.scope, entry, entry, STORE_ENTRY_SIZE + this.#shape.value.eager);
  }

  #valueAt(entry: Place): unknown {
    return this.#shape.value.get(entry, entry.at + STORE_ENTRY_SIZE);
  }

  has(key: unknown): boolean {
    return this.#shape.find(this.#place.scope.memory, this.#place.read(), key) !== 0;
  }

  get(key: unknown): unknown {
    const entry = this.#shape.find(this.#place.scope.memory, this.#place.read(), key);
    return entry === 0 ? undefined : this.#valueAt(this.#entryPlace(entry));
  }

  set(key: unknown, value: unknown): void {
    const shape = this.#shape;
    const { scope } = this.#place;
    const { memory } = scope;
    const at = this.#place.write();
    const found = shape.find(memory, at, key);
    if (found !== 0) return assign(scope, shape.value, this.#entryPlace(found).at + STORE_ENTRY_SIZE, value, "value");
    // Linked last, so that a value which refers to this map is copied as the map was.
    const entry = shape.create(memory);
    let built = false;
    try {
      initialize(scope, shape.value, entry + STORE_ENTRY_SIZE, value, "value");
      built = true;
      shape.link(memory, at, entry);
    } catch (error) {
      if (memory.fault === null) this.#free(entry, built);
      throw error;
    }
  }

  #free(entry: number, withValue: boolean): void {
    const { scope } = this.#place;
    const at = this.#entryPlace(entry).at + STORE_ENTRY_SIZE;
    const links = withValue ? linksOf(scope, this.#shape.value, at) : new Links(scope.memory);
    scope.memory.free(entry);
    scope.clock++;
    drop(scope, links);
  }

  delete(key: unknown): boolean {
    const { memory, unlinked } = this.#place.scope;
    const at = this.#place.write();
    const entry = this.#shape.find(memory, at, key);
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
    assign(this.#place.scope, this.#shape, this.#place.write(), INITIAL, "map");
  }

  /** As a `Map` does, it meets each entry that is there by the time it gets that far. */
  *#walk<T>(take: (entry: Place) => T): IterableIterator<T> {
    const { scope } = this.#place;
    const { memory } = scope;
    let entry = this.#field(StoreMapField.first);
    if (scope.group !== null) scope.unlinked ??= new Map();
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
    const { memory, unlinked } = this.#place.scope;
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
    const { memory } = this.#place.scope;
    return this.#shape.find(memory, this.#place.read(), this.#shape.keyOf(memory, entry)) === entry;
  }

  keys(): IterableIterator<unknown> {
    return this.#walk((entry) => this.#shape.keyOf(entry.scope.memory, entry.at));
  }

  values(): IterableIterator<unknown> {
    return this.#walk((entry) => this.#valueAt(entry));
  }

  entries(): IterableIterator<[unknown, unknown]> {
    return this.#walk((entry) => [this.#shape.keyOf(entry.scope.memory, entry.at), this.#valueAt(entry)]);
  }

  [Symbol.iterator](): IterableIterator<[unknown, unknown]> {
    return this.entries();
  }

  toMap(): Map<unknown, unknown> {
    return copyOf(this) as Map<unknown, unknown>;
  }
}
Object.setPrototypeOf(MapReference.prototype, SEALED);
keepSpecimen(new MapReference(null!, null!));
