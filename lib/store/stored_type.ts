// What a store needs to know of each kind of layout.

import { escapeUnprintable } from "../errors.ts";
import type { Node } from "../layout/node.ts";
import { fieldStep } from "../layout/schema.ts";
import type { Builder } from "./assignment/builder.ts";
import type { Links } from "./assignment/pointer_stack.ts";
import type { Memory } from "./file/memory.ts";
import { isSameLayout } from "./nodes.ts";
import type { Copier } from "./references/copier.ts";
import type { Place } from "./references/place.ts";
import type { Reference } from "./references/reference.ts";
import type { Scope } from "./references/scope.ts";

/** Stands for the value that a new root starts with: zeros, empty collections and nulls. */
export const INITIAL: unique symbol = Symbol("initial");

/**
 * Bytes of zeros are valid for every shape, as far as freeing goes. No method follows a pointer by
 * calling itself, so the depth of the stack depends on the layout and not on the data.
 */
export interface Shape {
  readonly node: Node;
  readonly size: number;
  /** A value may hold pointers. */
  readonly owns: boolean;
  /** `get` always gives a reference. */
  readonly isReference: boolean;
  /** How many bytes must have been checked before `get`. */
  readonly eager: number;
  /** Of a struct or a `{ value }`. */
  readonly members?: readonly Member[];
  /** Of an array or a vector. */
  readonly element?: Shape;
  /** What a user sees of the value at `at`, which is the part of `place` with this index. */
  get(place: Place, at: number, index: number): unknown;
  /** Makes a reference for a place that is the value's own, if a reference leads to the value itself. */
  readonly refer: ((place: Place) => Reference) | null;
  /** Of a vector or a map: the block that stands for all it owns, or 0. */
  blockOf?(memory: Memory, at: number): number;
  /** Writes a value over zeros that are ready to be written. `name` is for messages. */
  build(builder: Builder, at: number, value: unknown, name: string): void;
  /** A faster way to overwrite a value, which changes nothing if it throws. */
  overwrite?(scope: Scope, at: number, value: unknown, name: string): void;
  /** Adds the pointers that lie in the value's own bytes. */
  links(links: Links, at: number): void;
  /** Gives `put` the plain value, now or later. */
  copy(copier: Copier, at: number, put: (value: unknown) => void): void;
}

export interface Member {
  readonly name: string;
  /** For messages. */
  readonly label: string;
  readonly offset: number;
  readonly index: number;
  readonly shape: Shape;
}

/** A field's name as messages give it. */
export function labelOf(name: string): string {
  return escapeUnprintable(fieldStep(name).replace(/^\./, ""));
}

/** Whether references lead into the value's own bytes, and not only to what its pointers lead to. */
export function hasPlace(shape: Shape): boolean {
  return shape.refer !== null || (shape.isReference && !shape.owns);
}

/** A struct or an array that is larger than a page checks each part as it is used. */
export function eagerPart(size: number): number {
  return size > 4096 ? 1 : size;
}

export type ShapeOf = (node: Node) => Shape;

export function isSameShape(left: Shape, right: Shape): boolean {
  return isSameLayout(left.node, right.node);
}
