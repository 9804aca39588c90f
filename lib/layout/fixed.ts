// The layouts in `t` that a segment can hold: those whose values lie wholly in their own bytes.

import { checkInteger, describe, wrongType } from "../arguments.ts";
import { quote } from "../errors.ts";
import { BLOCK_SIZE_MAX } from "../ffi/symbols.ts";
import { codecOf } from "./codec.ts";
import { type AnyLayout, type Infer, type Layout, layoutFor, nodeOf, type View } from "./layout.ts";
import { alignUp, type Field, type Node } from "./node.ts";
import { SCALARS } from "./scalars.ts";
import { type ArrayView, locate, readView } from "./views.ts";

function scalar<T>(kind: string): Layout<T, T> {
  const { size } = SCALARS[kind]!;
  return layoutFor({ kind, size, align: size, fixed: true });
}

/** 0 to 255. */
export const u8: Layout<number, number> = scalar("u8");
/** -128 to 127. */
export const i8: Layout<number, number> = scalar("i8");
/** 0 to 65,535. */
export const u16: Layout<number, number> = scalar("u16");
/** -32,768 to 32,767. */
export const i16: Layout<number, number> = scalar("i16");
/** 0 to 2^32 - 1. */
export const u32: Layout<number, number> = scalar("u32");
/** -2^31 to 2^31 - 1. */
export const i32: Layout<number, number> = scalar("i32");
/** A bigint from 0 to 2^64 - 1. */
export const u64: Layout<bigint, bigint> = scalar("u64");
/** A bigint from -2^63 to 2^63 - 1. */
export const i64: Layout<bigint, bigint> = scalar("i64");
/** A bigint from 0 to 2^128 - 1. It is written in two halves, so lock one that a peer may read meanwhile. */
export const u128: Layout<bigint, bigint> = scalar("u128");
/** A bigint from -2^127 to 2^127 - 1. It is written in two halves, as `u128` is. */
export const i128: Layout<bigint, bigint> = scalar("i128");
/** A number rounded to 32 bits. A finite one that would become infinite throws. */
export const f32: Layout<number, number> = scalar("f32");
/** Any number. */
export const f64: Layout<number, number> = scalar("f64");
/** One byte, 0 or 1. */
export const bool: Layout<boolean, boolean> = scalar("bool");
/** A block's handle or a pool's token, or 0 for none. It holds no reference. A `uint64_t` to C. */
export const handle: Layout<number, number> = scalar("handle");

/** Text of up to `length` bytes of UTF-8, padded with zeros. It cannot contain U+0000. */
export function string(length: number): Layout<string, string> {
  checkInteger("length", length, 1, BLOCK_SIZE_MAX);
  return layoutFor({ kind: "string", size: length, align: 1, fixed: true, length });
}

/** Exactly `length` bytes. In a view they are a Uint8Array over the memory itself. */
export function bytes(length: number): Layout<Uint8Array, Uint8Array> {
  checkInteger("length", length, 1, BLOCK_SIZE_MAX);
  return layoutFor({ kind: "bytes", size: length, align: 1, fixed: true, exposes: true, length });
}

function checkSize(size: number): number {
  if (size <= BLOCK_SIZE_MAX) return size;
  throw new RangeError(`A layout must be at most ${BLOCK_SIZE_MAX} bytes, but this one is ${size}`);
}

/** Exactly `length` elements. */
export function array<L extends AnyLayout>(
  element: L,
  length: number,
): Layout<Infer<L>[], ArrayView<View<L>>, L["fixed"]> {
  const node = nodeOf(element, "element");
  const size = checkSize(checkInteger("length", length, 1, BLOCK_SIZE_MAX) * node.size);
  const { align, fixed, exposes } = node;
  return layoutFor({ kind: "array", size, align, fixed, exposes, length, element: node });
}

/** What `t.struct` gives. */
export interface StructLayout<F extends Record<string, AnyLayout>> extends
  Layout<
    { -readonly [K in keyof F]: Infer<F[K]> },
    { -readonly [K in keyof F]: View<F[K]> },
    false extends F[keyof F]["fixed"] ? false : true
  > {
  /** The layout of each field. */
  readonly fields: Readonly<F>;
  /** Where each field starts, in bytes. */
  readonly offsets: { readonly [K in keyof F]: number };
}

/**
 * Named fields in the order given, padded as a C struct is.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, t } from "shmpool";
 *
 * const Point = t.struct({ id: t.u32, x: t.f64, tags: t.array(t.u8, 4) });
 * using segment = Segment.temp();
 * using block = segment.alloc(Point.size);
 * const point = block.as(Point);
 * point.x = 1.5;
 * point.tags[2] = 7;
 * const copy: t.Infer<typeof Point> = block.read(Point);
 * assert.deepEqual(copy, { id: 0, x: 1.5, tags: [0, 0, 7, 0] });
 * assert.throws(() => point.id = -1, RangeError);
 * ```
 */
export function struct<F extends Record<string, AnyLayout>>(fields: F): StructLayout<F> {
  if (typeof fields !== "object" || fields === null) throw wrongType("fields", "an object of layouts", fields);
  const entries = Object.entries(fields);
  if (entries.length === 0) throw new RangeError("A struct must have at least one field");
  let end = 0;
  let align = 1;
  const placed = entries.map(([name, layout]): Field => {
    // JavaScript moves integer keys to the front, which would reorder the struct.
    if (name === "__proto__" || /^\d+$/.test(name)) throw new TypeError(`A field cannot be named ${describe(name)}`);
    const node = nodeOf(layout, `Field ${quote(name)}`);
    const offset = alignUp(end, node.align);
    end = offset + node.size;
    align = Math.max(align, node.align);
    return { name, offset, node };
  });
  const node: Node = {
    kind: "struct",
    size: checkSize(alignUp(end, align)),
    align,
    fixed: placed.every((field) => field.node.fixed),
    exposes: placed.some((field) => field.node.exposes),
    fields: placed,
  };
  return layoutFor(node, {
    fields: Object.freeze(Object.fromEntries(entries)),
    offsets: Object.freeze(Object.fromEntries(placed.map((field) => [field.name, field.offset]))),
  });
}

/** The plain value that a view stands for. */
export type Plain<V> = V extends Uint8Array ? Uint8Array
  : V extends ArrayView<infer Element> ? Plain<Element>[]
  : V extends object ? { [K in keyof V]: Plain<V[K]> }
  : V;

/** A copy of all that a struct or array view shows. A view cannot be spread or cloned: use this. In a store, use `tx.copy`. */
export function read<V extends object>(view: V): Plain<V> {
  const value = readView(view);
  return (isBoxed(view) ? { value } : value) as Plain<V>;
}

/** Writes all that a struct or array view shows. If any part does not fit, nothing is written. In a store, use `tx.assign`. */
export function write<V extends object>(view: V, value: NoInfer<Plain<V> | V>): void {
  const { node, data, offset } = locate(view);
  codecOf(node).write(data, offset, isBoxed(view) ? (value as { value?: unknown })?.value : value, "value");
}

function isBoxed(view: object): boolean {
  const { fields, element } = locate(view).node;
  return fields === undefined && element === undefined;
}
