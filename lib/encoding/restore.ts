// From the tree that the library decoded back to the value, in place. Whatever `flatten` cannot have written is damage.

import { ShmError } from "../errors.ts";
import { DEPTH_MAX, ERROR_TYPES, TAG_KEY, VIEW_TYPES } from "./format.ts";
import { keyedArrays } from "./freeze.ts";

/** Gives the part with this number. */
export type PartDecoder = (index: number) => unknown;

export function damaged(reason: string, options?: ErrorOptions): ShmError {
  const message = `Cannot decode the value: ${reason}. Its bytes are damaged, or were not written as a value`;
  return new ShmError("CORRUPT", message, options);
}

export function restore(tree: unknown, parts: PartDecoder | undefined): unknown {
  return new Restorer(parts).value(tree, 0);
}

class Restorer {
  readonly #parts: PartDecoder | undefined;
  /** By the numbers that references use. One that is not finished is `undefined`, so damage cannot make a cycle. */
  readonly #objects: unknown[] = [];

  constructor(parts: PartDecoder | undefined) {
    this.#parts = parts;
  }

  value(tree: unknown, depth: number): unknown {
    if (typeof tree === "object") return tree === null ? null : this.#object(tree, depth);
    // The library's `undefined` is an extension of its own. A bigint is a 64-bit integer from another language.
    expect(tree !== undefined);
    return tree;
  }

  #object(tree: object, depth: number): unknown {
    const fields = Array.isArray(tree) ? undefined : (tree as Record<string, unknown>)[TAG_KEY];
    const isTagged = fields !== undefined && Object.hasOwn(tree, TAG_KEY);
    if (isTagged) {
      expect(Array.isArray(fields) && Object.keys(tree).length === 1);
      const leaf = this.#leaf(fields);
      if (leaf !== fields) return leaf;
    }
    if (depth >= DEPTH_MAX) throw damaged("it is nested too deep");
    const number = this.#objects.push(undefined) - 1;
    return this.#objects[number] = isTagged
      ? this.#instance(fields as unknown[], depth + 1)
      : this.#container(tree, depth + 1);
  }

  #container(tree: object, depth: number): unknown {
    if (Array.isArray(tree)) {
      for (let index = 0; index < tree.length; index++) {
        const element = tree[index];
        if (typeof element !== "string" && typeof element !== "number") tree[index] = this.value(element, depth);
      }
      return tree;
    }
    if (Object.getPrototypeOf(tree) !== Object.prototype) return copyOf(tree);
    const record = tree as Record<string, unknown>;
    for (const key in record) {
      const field = record[key];
      if (typeof field === "string" || typeof field === "number" || typeof field === "boolean") continue;
      if (Object.hasOwn(record, key)) record[key] = this.value(field, depth);
    }
    return record;
  }

  /** What takes no number: a primitive or a reference. For any other type it returns `fields`. */
  #leaf(fields: unknown[]): unknown {
    const field = fields[1];
    switch (fields[0]) {
      case "undefined":
        return undefined;
      case "-0":
        return -0;
      case "BigInt":
        expect(typeof field === "string" && /^-?[0-9a-f]+$/.test(field));
        return construct(() => field[0] === "-" ? -BigInt(`0x${field.slice(1)}`) : BigInt(`0x${field}`));
      case "String":
        return textOf(construct(() => new Uint16Array(copyOf(field).buffer)));
      case "ref":
        expect(typeof field === "number" && this.#objects[field] !== undefined);
        return this.#objects[field];
    }
    return fields;
  }

  #instance(fields: unknown[], depth: number): unknown {
    const [type, field] = fields;
    switch (type) {
      case "Object":
        return this.#define({}, fields, 1, depth);
      case "Array":
        expect(typeof field === "number" && field === field >>> 0);
        return this.#define(sparseArray(field), fields, 2, depth);
      case "Date":
        expect(typeof field === "number");
        return new Date(field);
      case "RegExp": {
        const [source, flags] = [this.value(field, depth), fields[2]];
        expect(typeof source === "string" && typeof flags === "string");
        return construct(() => new RegExp(source, flags));
      }
      case "Map": {
        const map = new Map<unknown, unknown>();
        for (let at = 1; at < fields.length; at += 2) {
          map.set(this.value(fields[at], depth), this.value(fields[at + 1], depth));
        }
        return map;
      }
      case "Set":
        return new Set(fields.slice(1).map((member) => this.value(member, depth)));
      case "Error":
        return this.#error(fields, depth);
      case "ArrayBuffer":
        return copyOf(field).buffer;
      case "part": {
        expect(typeof field === "number" && field === field >>> 0);
        const part = this.#parts?.(field);
        if (part === undefined) throw damaged("a Block that belongs to it did not come with it");
        return part;
      }
    }
    const name = VIEW_TYPES.find((name) => name === type);
    expect(name !== undefined);
    const View: new (buffer: ArrayBuffer) => ArrayBufferView = globalThis[name];
    return construct(() => new View(copyOf(field).buffer));
  }

  #error(fields: unknown[], depth: number): Error {
    const type = ERROR_TYPES.find((name) => name === fields[1]);
    const hiddenCount = fields[2];
    expect(type !== undefined && typeof hiddenCount === "number");
    const error = type === "AggregateError" ? new AggregateError([]) : new globalThis[type]();
    // These tell of this function, where they should tell of the place where the error was made.
    for (const key of Object.getOwnPropertyNames(error)) Reflect.deleteProperty(error, key);
    this.#define(error, fields, 3, depth, hiddenCount);
    if (error.name === type && !Object.keys(error).includes("name")) Reflect.deleteProperty(error, "name");
    return error;
  }

  /** Reads keys and values from `start` on. They are defined and not assigned, so `__proto__` is a key like any other. */
  #define(object: object, fields: unknown[], start: number, depth: number, hiddenCount = 0): object {
    for (let at = start; at < fields.length; at += 2) {
      const key = this.value(fields[at], depth);
      expect(typeof key === "string");
      const value = this.value(fields[at + 1], depth);
      const enumerable = at >= start + 2 * hiddenCount;
      construct(() => Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true }));
    }
    return object;
  }
}

function expect(condition: boolean): asserts condition {
  if (!condition) throw damaged("it holds something that no value is made of");
}

/** For built-in functions that check their arguments themselves. */
function construct<T>(make: () => T): T {
  try {
    return make();
  } catch (cause) {
    throw damaged("it holds something that no value is made of", { cause });
  }
}

/** The library's result points into the encoded bytes, which the caller will use again. */
function copyOf(bytes: unknown): Uint8Array<ArrayBuffer> {
  expect(bytes instanceof Uint8Array);
  return new Uint8Array(bytes);
}

/** Setting `length` may reserve memory for every hole. One element at the far end makes the engines keep a table. */
function sparseArray(length: number): unknown[] {
  const array: unknown[] = [];
  keyedArrays.add(array);
  if (length === 0) return array;
  array[length - 1] = undefined;
  delete array[length - 1];
  return array;
}

function textOf(units: Uint16Array): string {
  let text = "";
  for (let at = 0; at < units.length; at += 4096) text += String.fromCharCode(...units.subarray(at, at + 4096));
  return text;
}
