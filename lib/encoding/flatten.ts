// From a value to a tree of MessagePack's own types. All that is refused is refused here, with its path.

import { describeSize, quote } from "../errors.ts";
import { DEPTH_MAX, ERROR_FIELDS, ERROR_TYPES, SIZE_MAX, TAG_KEY, type Tree, VIEW_TYPES } from "./format.ts";

/**
 * Is asked once about each object that is not plain data. A number makes the object a part, which travels beside the
 * value, and `undefined` has it refused.
 */
export type PartEncoder = (object: object) => number | undefined;

/** Up to this many objects, searching a list is quicker than making a Map. */
const LISTED_MAX = 16;
/** What these take beyond the one byte that every element is counted as. An array can hold millions at little cost. */
const UNDEFINED_SIZE = 13;
const REFERENCE_SIZE = 8;
/** How many steps of a path a message shows, at each of its ends. */
const STEPS_SHOWN = 8;

/** Thrown inside the walk. It collects its path on the way out, so that a value that is accepted pays for none. */
class Refusal {
  /** From the offender outwards. */
  readonly steps: string[] = [];
  readonly problem: string;
  readonly type: typeof TypeError | typeof RangeError;

  constructor(problem: string, type: typeof TypeError | typeof RangeError = TypeError) {
    this.problem = problem;
    this.type = type;
  }
}

/** Turns what the walk threw into the error that the user gets. */
export function withPath(error: unknown): unknown {
  if (!(error instanceof Refusal)) return error;
  const steps = error.steps.reverse();
  if (steps.length > 2 * STEPS_SHOWN) steps.splice(STEPS_SHOWN, steps.length - 2 * STEPS_SHOWN, " ... ");
  return new error.type(`Cannot encode the value: value${steps.join("")} ${error.problem}`);
}

export function tooLarge(): RangeError {
  return new RangeError(
    `Cannot encode the value: it takes more than ${describeSize(SIZE_MAX)}. Split it, or put its bytes in a Block`,
  );
}

/** A key as it would be written after a variable: `.name`, `[3]` or `["two words"]`. */
export function stepTo(key: PropertyKey): string {
  const text = String(key);
  if (/^(0|[1-9]\d{0,15})$/.test(text)) return `[${text}]`;
  if (/^[A-Za-z_$][\w$]{0,63}$/.test(text)) return `.${text}`;
  return `[${quote(text.length > 64 ? `${text.slice(0, 64)}...` : text)}]`;
}

/** Makes the trees for one value at a time, from `start` to `finish`. */
export class Flattener {
  #parts: PartEncoder | undefined = undefined;
  /** The objects in the order in which they were met, which is how a reference numbers them. */
  readonly #objects: object[] = [];
  #numbers: Map<object, number> | undefined = undefined;
  /** At each depth, the object that the walk is inside. */
  readonly #ancestors: object[] = [];
  /** No more than the encoded size so far, so that a value that is far too large is refused before it is encoded. */
  #size = 0;

  start(parts: PartEncoder | undefined): void {
    this.#parts = parts;
    this.#size = 0;
  }

  /** Lets go of the value's objects. */
  finish(): void {
    this.#parts = this.#numbers = undefined;
    while (this.#objects.length !== 0) this.#objects.pop();
    while (this.#ancestors.length !== 0) this.#ancestors.pop();
  }

  /** Numbers an object whose contents the caller will walk. False, and nothing is done, if it was met before. */
  enter(object: object, depth: number): boolean {
    if (this.#meet(object) >= 0) return false;
    this.#ancestors[depth] = object;
    return true;
  }

  value(value: unknown, depth: number): Tree {
    if (typeof value === "string") {
      this.#count(value.length);
      return isPlainText(value) ? value : tagged(["String", codeUnitsOf(value)]);
    }
    if (typeof value === "number") {
      // The caller has counted one byte, and a float takes nine.
      if (value !== (value | 0) && value !== value >>> 0) this.#count(8);
      return Object.is(value, -0) ? tagged(["-0"]) : value;
    }
    if (typeof value === "boolean" || value === null) return value;
    if (typeof value === "object") return this.#object(value, depth);
    if (value === undefined) {
      this.#count(UNDEFINED_SIZE);
      return tagged(["undefined"]);
    }
    if (typeof value !== "bigint") throw new Refusal(`is a ${typeof value}, which cannot leave its process`);
    // Unlike decimal digits, these take linear time.
    const digits = value.toString(16);
    this.#count(digits.length);
    return tagged(["BigInt", digits]);
  }

  #count(bytes: number): void {
    if ((this.#size += bytes) > SIZE_MAX) throw tooLarge();
  }

  #object(object: object, depth: number): Tree {
    const number = this.#meet(object);
    if (number >= 0) {
      this.#count(REFERENCE_SIZE);
      if (this.#ancestors.lastIndexOf(object, depth - 1) < 0) return tagged(["ref", number]);
      throw new Refusal("refers to an object that contains it. Break the cycle");
    }
    if (depth === DEPTH_MAX) throw new Refusal(`is nested more than ${DEPTH_MAX} deep. Flatten it`, RangeError);
    this.#ancestors[depth] = object;
    const prototype = Object.getPrototypeOf(object);
    if (prototype === Object.prototype) return this.#record(object, depth + 1);
    if (prototype === Array.prototype && Array.isArray(object)) return this.#array(object, depth + 1);
    return this.#instance(object, prototype, depth + 1);
  }

  /** Returns the number of an object that was met before. Otherwise it gives it one, and returns -1. */
  #meet(object: object): number {
    const objects = this.#objects;
    if (objects.length < LISTED_MAX) {
      for (let index = 0; index < objects.length; index++) if (objects[index] === object) return index;
      objects.push(object);
      return -1;
    }
    const numbers = this.#numbers ??= new Map(objects.map((met, index) => [met, index]));
    const number = numbers.get(object);
    if (number === undefined) numbers.set(object, numbers.size);
    return number ?? -1;
  }

  #record(object: object, depth: number): Tree {
    // The copy is what gets encoded, so a getter runs once and cannot give the library something unchecked.
    const copy: Record<string, unknown> = { ...object };
    let key = "";
    for (key in copy) {
      if (!isPlainKey(key)) return tagged(this.#properties(["Object"], copy, Object.keys(copy), depth));
    }
    try {
      for (const name in copy) {
        if (!Object.prototype.hasOwnProperty.call(copy, name)) continue;
        key = name;
        this.#count(name.length + 2);
        const value = copy[name];
        const tree = this.value(value, depth);
        if (tree !== value) copy[name] = tree;
      }
    } catch (error) {
      throw within(error, stepTo(key));
    }
    return copy as Tree;
  }

  #array(array: unknown[], depth: number): Tree {
    const { length } = array;
    const elements: Tree[] = [];
    let index = 0;
    try {
      for (; index < length && index in array; index++) {
        this.#count(1);
        elements.push(this.value(array[index], depth));
      }
    } catch (error) {
      throw within(error, stepTo(index));
    }
    // Listing the keys is the only way to find a property such as the `index` of a match. It is slow, so it comes
    // after the elements have had their chance to be too many.
    const keys = Object.keys(array);
    if (index === length && keys.length === length) return elements;
    const fields: Tree[] = ["Array", length];
    elements.forEach((element, at) => fields.push(String(at), element));
    return tagged(this.#properties(fields, array, keys.filter((key) => !isIndexBelow(key, index)), depth));
  }

  /** Appends each key and its value to `fields`. */
  #properties(fields: Tree[], object: object, keys: readonly string[], depth: number): Tree[] {
    for (const key of keys) {
      fields.push(this.value(key, depth), this.#child(Reflect.get(object, key), depth, () => stepTo(key)));
    }
    return fields;
  }

  #child(value: unknown, depth: number, step: () => string): Tree {
    this.#count(1);
    try {
      return this.value(value, depth);
    } catch (error) {
      throw within(error, step());
    }
  }

  /** Goes by names and not by `instanceof`, so that objects from another realm, as of `node:vm`, are known too. */
  #instance(object: object, prototype: object | null, depth: number): Tree {
    if (ArrayBuffer.isView(object)) return this.#view(object);
    // This comes before the tag is read, because a Block's tag is a digest of all its bytes.
    const part = this.#parts?.(object);
    if (part !== undefined) return tagged(["part", part]);
    const type = Object.prototype.toString.call(object).slice("[object ".length, -1);
    if (object instanceof Error || type === "Error") return this.#error(object, depth);
    const className: unknown = prototype?.constructor?.name;
    if (prototype === null) return this.#record(object, depth);
    if (type === "Object" && (className === "Object" || className === undefined) && isRoot(prototype)) {
      return this.#record(object, depth);
    }
    const tree = className === type ? this.#builtIn(object, type, depth) : undefined;
    if (tree !== undefined) return tree;
    throw new Refusal(whyRefused(typeof className === "string" ? className : ""));
  }

  #builtIn(object: object, type: string, depth: number): Tree | undefined {
    const fields: Tree[] = [type];
    switch (type) {
      case "Array":
        return Array.isArray(object) ? this.#array(object, depth) : undefined;
      case "Date":
        return tagged([type, Date.prototype.getTime.call(object)]);
      case "RegExp":
        return tagged([type, this.value((object as RegExp).source, depth), (object as RegExp).flags]);
      case "ArrayBuffer":
        if ((object as ArrayBuffer).resizable) throw new Refusal("is a resizable ArrayBuffer. Give its slice(0)");
        return tagged([type, this.#bytes(object as ArrayBuffer)]);
      case "Map":
        [...object as Map<unknown, unknown>].forEach(([key, value], index) => {
          fields.push(this.#child(key, depth, () => `.keys()[${index}]`));
          const step = (): string =>
            typeof key === "string" ? `.get(${quote(key.slice(0, 64))})` : `.values()[${index}]`;
          fields.push(this.#child(value, depth, step));
        });
        return tagged(fields);
      case "Set":
        [...object as Set<unknown>].forEach((value, index) => {
          fields.push(this.#child(value, depth, () => `.values()[${index}]`));
        });
        return tagged(fields);
    }
    return undefined;
  }

  #view(view: ArrayBufferView): Tree {
    const bytes = this.#bytes(view.buffer, view);
    const type = VIEW_TYPES.find((name) => name === Reflect.get(view, Symbol.toStringTag));
    return type === undefined ? bytes : tagged([type, bytes]);
  }

  /** Only what a view shows is stored: the rest of its buffer may be someone else's, as in a pool. */
  #bytes(buffer: ArrayBufferLike, view?: ArrayBufferView): Uint8Array {
    if ((buffer as ArrayBuffer).detached) throw new Refusal("is detached: its memory was transferred or released");
    this.#count((view ?? buffer).byteLength);
    return new Uint8Array(buffer, view?.byteOffset, view?.byteLength);
  }

  #error(error: object, depth: number): Tree {
    const { name } = error as Error;
    const type = ERROR_TYPES.find((type) => error instanceof Error ? error instanceof globalThis[type] : type === name);
    const keys = Object.keys(error);
    // The name, and a DOMException's message, are inherited from a class that the reader will not have.
    const hidden = ERROR_FIELDS.filter((key) =>
      !keys.includes(key) && (key === "name" || key === "message" || key === "stack" || Object.hasOwn(error, key))
    );
    const fields = this.#properties(["Error", type ?? "Error", hidden.length], error, hidden, depth);
    return tagged(this.#properties(fields, error, keys, depth));
  }
}

function tagged(fields: Tree[]): Tree {
  return { [TAG_KEY]: fields };
}

export function within(error: unknown, step: string): unknown {
  if (error instanceof Refusal) error.steps.push(step);
  return error;
}

function isIndexBelow(key: string, end: number): boolean {
  const index = Number(key) >>> 0;
  return index < end && String(index) === key;
}

/** Whether nothing is inherited from it but what every object has. */
function isRoot(prototype: object): boolean {
  return Object.getPrototypeOf(prototype) === null && Object.keys(prototype).length === 0;
}

/** UTF-8 cannot hold half of a surrogate pair, and decoders drop a byte order mark at the start. */
function isPlainText(text: string): boolean {
  return text.isWellFormed() && (text.length === 0 || text.charCodeAt(0) !== 0xfeff);
}

/** Libraries rename or refuse `__proto__`, and ask an object's `constructor` and `toJSON` how to write it. */
export function isPlainKey(key: string): boolean {
  return key !== TAG_KEY && key !== "__proto__" && key !== "constructor" && key !== "toJSON" && isPlainText(key);
}

function codeUnitsOf(text: string): Uint8Array {
  const units = new Uint16Array(text.length);
  for (let index = 0; index < text.length; index++) units[index] = text.charCodeAt(index);
  return new Uint8Array(units.buffer);
}

function whyRefused(className: string): string {
  if (className === "Block" || className === "BytesView") {
    return `is a ${className}, and only queues and calls take those inside a value. Give a copy of its bytes`;
  }
  if (className === "Promise") return "is a promise. Await it, and give its result";
  const what = className === "" || className === "Object"
    ? "inherits from another object"
    : `is an instance of ${quote(className.slice(0, 64))}`;
  return `${what}, and would not come back as it is. Give plain data, such as its fields in an object, or a string`;
}
