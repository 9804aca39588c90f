// `t.atomic`: atomic operations on an integer field in shared memory.

import { checkInteger, wrongType } from "../arguments.ts";
import { codecOf, refusal } from "./codec.ts";
import type { Node } from "./node.ts";
import { fieldStep } from "./schema.ts";
import { locate } from "./views.ts";

/** An integer field, with the operations of `Atomics`. All but `load` and `store` return the old value. */
export interface AtomicField<T extends number | bigint> {
  /** The value now. */
  load(): T;
  /** Sets the value. */
  store(value: T): void;
  /** Sets the value. */
  exchange(value: T): T;
  /** Sets the value if it is `expected`. */
  compareExchange(expected: T, value: T): T;
  /** Adds. The sum wraps around, as it does in C. */
  add(value: T): T;
  /** Subtracts. The difference wraps around. */
  sub(value: T): T;
  /** Bitwise and. */
  and(value: T): T;
  /** Bitwise or. */
  or(value: T): T;
  /** Bitwise exclusive or. */
  xor(value: T): T;
}

type Cells = new (buffer: ArrayBufferLike, offset: number, length: number) => object;

const CELLS: Readonly<Record<string, Cells | undefined>> = {
  u8: Uint8Array,
  i8: Int8Array,
  u16: Uint16Array,
  i16: Int16Array,
  u32: Uint32Array,
  i32: Int32Array,
  u64: BigUint64Array,
  i64: BigInt64Array,
  handle: BigUint64Array,
};

const OPERAND = new DataView(new ArrayBuffer(8));

/** `Atomics` works on any buffer, and both runtimes use locked instructions whether it is shared or not. */
class Atomic implements AtomicField<number> {
  /** A typed array of one element. Its real type is whichever integer type the field has. */
  readonly #cell: Int32Array;
  readonly #node: Node;
  readonly #encode: (data: DataView, offset: number, value: unknown) => boolean;
  readonly #name: string;
  /** A handle is a number to users and a bigint to `Atomics`. */
  readonly #isHandle: boolean;

  constructor(cell: object, node: Node, name: string) {
    this.#cell = cell as Int32Array;
    this.#node = node;
    this.#encode = codecOf(node).encode;
    this.#name = name;
    this.#isHandle = node.kind === "handle";
  }

  #in(value: number): number {
    if (!this.#encode(OPERAND, 0, value)) throw refusal(this.#node, this.#name, value);
    return this.#isHandle ? BigInt(value) as never : value;
  }

  #out(value: number): number {
    return this.#isHandle ? Number(value) : value;
  }

  load(): number {
    return this.#out(Atomics.load(this.#cell, 0));
  }

  store(value: number): void {
    // This uses an exchange, because no engine may weaken that to a plain store.
    this.exchange(value);
  }

  exchange(value: number): number {
    return this.#out(Atomics.exchange(this.#cell, 0, this.#in(value)));
  }

  compareExchange(expected: number, value: number): number {
    return this.#out(Atomics.compareExchange(this.#cell, 0, this.#in(expected), this.#in(value)));
  }

  add(value: number): number {
    return this.#out(Atomics.add(this.#cell, 0, this.#in(value)));
  }

  sub(value: number): number {
    return this.#out(Atomics.sub(this.#cell, 0, this.#in(value)));
  }

  and(value: number): number {
    return this.#out(Atomics.and(this.#cell, 0, this.#in(value)));
  }

  or(value: number): number {
    return this.#out(Atomics.or(this.#cell, 0, this.#in(value)));
  }

  xor(value: number): number {
    return this.#out(Atomics.xor(this.#cell, 0, this.#in(value)));
  }
}

/** The keys of a view whose values are numbers or bigints. */
export type NumericKey<V> = { [K in keyof V]: V[K] extends number | bigint ? K : never }[keyof V];

/**
 * Atomic access to an integer or handle field of a view, or to such an element of an array view.
 * It is atomic across processes. Keep the result if you use it often.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, t } from "shmpool";
 *
 * const Counters = t.struct({ requests: t.u32, bytes: t.u64 });
 * using segment = Segment.temp();
 * using block = segment.alloc(Counters.size);
 * const counters = block.as(Counters);
 * t.atomic(counters, "bytes").add(512n);
 * assert.equal(counters.bytes, 512n);
 * ```
 */
export function atomic<V extends object, K extends NumericKey<V>>(
  view: V,
  key: K,
): AtomicField<V[K] extends bigint ? bigint : number> {
  const { node, data, offset } = locate(view);
  const field = node.element === undefined
    ? (node.fields ?? [{ name: "value", offset: 0, node }]).find(({ name }) => name === key)
    : { offset: checkInteger("index", key as number, 0, node.length! - 1) * node.element.size, node: node.element };
  const type = field && CELLS[field.node.kind];
  if (type === undefined) throw wrongType("key", "an integer or handle field of the view, of up to 64 bits", key);
  const name = typeof key === "string" ? fieldStep(key).replace(/^\./, "") : "element";
  return new Atomic(new type(data.buffer, data.byteOffset + offset + field!.offset, 1), field!.node, name) as never;
}
