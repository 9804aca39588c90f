// A layout describes a value. Its stored type is the code that reads, writes, copies and frees such values in a store.
// types/ has a class for each kind of layout, and types/type_for_layout.ts chooses among them.

import { escapeUnprintable } from "../errors.ts";
import type { Node } from "../layout/node.ts";
import { fieldStep } from "../layout/schema.ts";
import type { Builder } from "./assignment/builder.ts";
import type { PointerStack } from "./assignment/pointer_stack.ts";
import type { Memory } from "./file/memory.ts";
import { isSameLayout } from "./nodes.ts";
import type { Copier } from "./references/copier.ts";
import type { Place } from "./references/place.ts";
import type { Reference } from "./references/reference.ts";
import type { Scope } from "./references/scope.ts";

/** Stands for the value that a new root starts with: zeros, empty collections and nulls. */
export const INITIAL: unique symbol = Symbol("initial");

/**
 * Every type must be able to free a value that is all zeros. No method follows a pointer by calling itself, so the
 * depth of the stack depends on the layout and not on the data.
 */
export interface StoredType {
  readonly node: Node;
  readonly size: number;
  /** Whether a value may hold pointers. */
  readonly hasPointers: boolean;
  /** Whether `get` always gives a reference. */
  readonly isReference: boolean;
  /** How many of the value's bytes the caller must have passed to `Memory.check` before it calls `get`. */
  readonly precheckSize: number;
  /** The fields, if this is a struct or a cell. */
  readonly members?: readonly Member[];
  /** The type of the elements, if this is an array or a vector. */
  readonly element?: StoredType;
  /** What a user sees of the value at `at`, which is the part of `place` with this index. */
  get(place: Place, at: number, index: number): unknown;
  /** Makes a reference to the value at a place. Null if the value reads as a scalar, or as what it points to. */
  readonly makeReference: ((place: Place) => Reference) | null;
  /** For a vector or a map, the block through which it owns everything else, or 0 if it has none. */
  blockOf?(memory: Memory, at: number): number;
  /** Writes a value over zeros that `Memory.touch` has made writable. `name` is for messages. */
  build(builder: Builder, at: number, value: unknown, name: string): void;
  /** A faster way to overwrite a value, which changes nothing if it throws. */
  overwrite?(scope: Scope, at: number, value: unknown, name: string): void;
  /** Pushes the pointers that lie in the value's own bytes, without following them. */
  addPointers(pointers: PointerStack, at: number): void;
  /** Calls `put` with a plain copy of the value, at once or by the time the copier finishes. */
  copy(copier: Copier, at: number, put: (value: unknown) => void): void;
}

export interface Member {
  readonly name: string;
  /** The name as error messages print it. */
  readonly label: string;
  readonly offset: number;
  readonly index: number;
  readonly type: StoredType;
}

/** A field's name as messages give it. */
export function labelOf(name: string): string {
  return escapeUnprintable(fieldStep(name).replace(/^\./, ""));
}

/** Whether references lead into the value's own bytes, and not only to what its pointers lead to. */
export function hasPlace(type: StoredType): boolean {
  return type.makeReference !== null || (type.isReference && !type.hasPointers);
}

/** A struct or an array that is larger than a page is not checked whole: each part is checked when it is used. */
export function precheckSizeFor(size: number): number {
  return size > 4096 ? 1 : size;
}

export type TypeFor = (node: Node) => StoredType;

export function isSameType(left: StoredType, right: StoredType): boolean {
  return isSameLayout(left.node, right.node);
}
