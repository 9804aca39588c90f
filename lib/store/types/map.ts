// `t.map`. The native library keeps the hash table. This file handles the keys, the values and iteration.

import { describe, wrongType } from "../../arguments.ts";
import { ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { STORE_ENTRY_SIZE, STORE_MAP_SIZE, StoreEntryField, StoreMapField } from "../../ffi/symbols.ts";
import { pinHiddenClass } from "../../hidden_classes.ts";
import { codecOf, refusal } from "../../layout/codec.ts";
import type { Node } from "../../layout/node.ts";
import { assign, initialize } from "../assignment/assign.ts";
import { type Builder, contentsOf } from "../assignment/builder.ts";
import { drop, type Pointee, pointersOf, PointerStack } from "../assignment/pointer_stack.ts";
import { CycleGuard } from "../file/cycle_guard.ts";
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
  REFUSING_TRAPS,
  resumable,
  withView,
} from "../references/reference.ts";
import { hasPlace, INITIAL, type StoredType, type TypeFor } from "../stored_type.ts";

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

/** The encoded key. An empty array has no address to pass to native code, so a dummy byte stands in for it. */
function keyBytes(): Uint8Array {
  return encoded.length === 0 ? NO_KEY : encoded.bytes;
}

export class MapType implements StoredType {
  readonly node: Node;
  readonly size = STORE_MAP_SIZE;
  readonly hasPointers = true;
  readonly isReference = true;
  readonly precheckSize = STORE_MAP_SIZE;
  readonly makeReference = (place: Place): Reference => withView(new MapReference(place, this), TRAPS);
  readonly keys: Keys;
  readonly #resolve: () => StoredType;
  #value: StoredType | null = null;
  readonly #entry: Pointee = {
    ownership: "owned",
    usedSize: () => STORE_ENTRY_SIZE + this.value.size,
    expand: (pointers, entry) => {
      pointers.add(this.#entry, pointers.memory.u32(entry + StoreEntryField.next), 0);
      this.value.addPointers(pointers, entry + STORE_ENTRY_SIZE);
    },
  };
  /** The table represents the whole map in a walk. Its `count` is the first entry, which leads to the others. */
  readonly #table: Pointee = {
    ownership: "owned",
    usedSize: () => 0,
    expand: (pointers, _, first) => pointers.add(this.#entry, first, 0),
  };

  constructor(node: Node, key: Node, value: Node, typeFor: TypeFor) {
    this.node = node;
    this.keys = keysFor(key);
    this.#resolve = () => typeFor(value);
  }

  get value(): StoredType {
    return this.#value ??= this.#resolve();
  }

  /** The entry of a key, or 0. The key stays in `encoded`. */
  find(memory: Memory, at: number, key: unknown): number {
    this.keys.encode(key, "key");
    return memory.ok(native.shm_store_map_find(memory.id, at, keyBytes(), encoded.length, this.value.size));
  }

  /** Allocates an entry for the key that `find` has just missed. */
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
    // If a key occurs twice the last value wins, so no value is built before all keys are known.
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

  addPointers(pointers: PointerStack, at: number): void {
    const { memory } = pointers;
    if (pointers.verifying) memory.ok(native.shm_store_map_audit(memory.id, at, this.value.size));
    pointers.add(this.#table, memory.u32(at + StoreMapField.table), memory.u32(at + StoreMapField.first));
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const { memory } = copier;
    const table = this.blockOf(memory, at);
    const substitute = table === 0 ? undefined : copier.substitute?.(table);
    if (substitute !== undefined) return put(substitute);
    // JSON has no maps. Pairs keep the order and the types of the keys, and can be assigned back.
    const pairs: unknown[][] | null = copier.purpose === "json" ? [] : null;
    const map = new Map<unknown, unknown>();
    const guard = new CycleGuard(memory);
    for (
      let entry = memory.u32(at + StoreMapField.first);
      entry !== 0;
      entry = memory.u32(entry + StoreEntryField.next)
    ) {
      guard.step();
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

/** A reference to a map. `StoreMap` in view_types.ts describes each method. */
class MapReference extends Reference<MapType> {
  get size(): number {
    return this.#field(StoreMapField.count);
  }

  #field(offset: number): number {
    return this.place.scope.memory.u32(this.read() + offset);
  }

  #entryPlace(entry: number): Place {
    return Place.in(this.place.scope, entry, entry, STORE_ENTRY_SIZE + this.type.value.precheckSize);
  }

  #valueAt(entry: number): unknown {
    const { place } = this;
    const { value } = this.type;
    const at = entry + STORE_ENTRY_SIZE;
    if (hasPlace(value)) return getIn(place.scope, value, entry, at, place.isTracked);
    place.scope.memory.check(at, value.precheckSize);
    return value.get(place, at, 0);
  }

  has(key: unknown): boolean {
    return this.type.find(this.place.scope.memory, this.read(), key) !== 0;
  }

  get(key: unknown): unknown {
    const entry = this.type.find(this.place.scope.memory, this.read(), key);
    return entry === 0 ? undefined : this.#valueAt(entry);
  }

  set(key: unknown, value: unknown): void {
    const { scope } = this.place;
    const entry = this.type.find(scope.memory, this.write(), key);
    if (entry === 0) return void this.#add(value);
    const type = this.type.value;
    const at = entry + STORE_ENTRY_SIZE;
    scope.memory.check(at, type.precheckSize);
    assign(scope, type, at, value, "value", hasPlace(type) ? scope.findPlace(entry) : undefined);
  }

  getOrInsert(key: unknown, value: unknown): unknown {
    return this.#valueAt(this.type.find(this.place.scope.memory, this.write(), key) || this.#add(value));
  }

  /** Adds the key that `find` has just missed, and returns its entry. */
  #add(value: unknown): number {
    const { type, place: { scope, at } } = this;
    const { memory } = scope;
    // The entry is linked last, so that a value which refers to this map gets a copy of the map without it.
    const entry = type.create(memory);
    let built = false;
    try {
      initialize(scope, type.value, entry + STORE_ENTRY_SIZE, value, "value");
      built = true;
      type.link(memory, at, entry);
      return entry;
    } catch (error) {
      if (memory.fatalError === null) this.#free(entry, built);
      throw error;
    }
  }

  #free(entry: number, withValue: boolean): void {
    const { scope } = this.place;
    const at = this.#entryPlace(entry).at + STORE_ENTRY_SIZE;
    const pointers = withValue ? pointersOf(scope, this.type.value, at) : new PointerStack(scope.memory);
    scope.memory.free(entry);
    scope.revision++;
    drop(scope, pointers);
  }

  delete(key: unknown): boolean {
    const { memory, deletedEntries } = this.place.scope;
    const at = this.write();
    const entry = this.type.find(memory, at, key);
    if (entry === 0) return false;
    if (deletedEntries !== null) {
      const { identity } = this.#entryPlace(entry);
      const previous = memory.u32(entry + StoreEntryField.previous);
      deletedEntries.set(identity, previous === 0 ? null : this.#entryPlace(previous));
    }
    memory.allocated(native.shm_store_map_unlink(memory.id, at, entry));
    this.#free(entry, true);
    return true;
  }

  clear(): void {
    assign(this.place.scope, this.type, this.write(), INITIAL, "map");
  }

  #walk<T>(take: (entry: Place) => T): IterableIterator<T> {
    return resumable(this.#entries(take));
  }

  /** Like a `Map`, this visits the entries that are added on the way, and skips those that are deleted. */
  *#entries<T>(take: (entry: Place) => T): IterableIterator<T> {
    const { scope } = this.place;
    const { memory } = scope;
    let entry = this.#field(StoreMapField.first);
    if (scope.group !== null && this.place.isTracked) scope.deletedEntries ??= new Map();
    for (let count = 1; entry !== 0; count++) {
      if (count > this.size) throw memory.corrupt("a map has more entries than it counts");
      const current = this.#entryPlace(entry);
      const table = this.#field(StoreMapField.table);
      const { revision } = scope;
      yield take(current);
      if (revision === scope.revision) entry = memory.u32(entry + StoreEntryField.next);
      else {
        entry = this.#resume(current, table);
        count = 0;
      }
    }
  }

  /** Finds the entry after `current` when blocks have been freed or moved. `table` is the one that the map had then. */
  #resume(current: Place, table: number): number {
    if (this.size === 0) return 0;
    const { memory, deletedEntries } = this.place.scope;
    let last: Place | null | undefined = current;
    while (last && !last.exists()) last = deletedEntries?.get(last.identity);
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
    return this.type.find(memory, this.read(), this.type.keyOf(memory, entry)) === entry;
  }

  keys(): IterableIterator<unknown> {
    return this.#walk((entry) => this.type.keyOf(entry.scope.memory, entry.at));
  }

  values(): IterableIterator<unknown> {
    return this.#walk((entry) => this.#valueAt(entry.at));
  }

  entries(): IterableIterator<[unknown, unknown]> {
    return this.#walk((entry) => [this.type.keyOf(entry.scope.memory, entry.at), this.#valueAt(entry.at)]);
  }

  [Symbol.iterator](): IterableIterator<[unknown, unknown]> {
    return this.entries();
  }

  toMap(): Map<unknown, unknown> {
    return copyOf(this) as Map<unknown, unknown>;
  }
}
pinHiddenClass(new MapReference(null!, null!));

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
  ...REFUSING_TRAPS,
  has: (_, key) => key in PROTOTYPE,
  getPrototypeOf: () => PROTOTYPE,
  ownKeys: () => [],
  getOwnPropertyDescriptor: () => undefined,
  deleteProperty(_, key): boolean {
    throw new TypeError(`Cannot delete ${describe(key)}: a map's entries are no properties. Use its delete()`);
  },
};
