// Objects whose properties are the fields of a value in memory.

import { checkInteger, describe, wrongType } from "../arguments.ts";
import { compareBy } from "../deep_equality.ts";
import { IS_UNDER_TEST } from "../ffi/test_runner.ts";
import { codecOf, readExpression, refusal } from "./codec.ts";
import { NOTICE_FIELDS, trapDeleting, trapSpreading } from "./copy_traps.ts";
import type { Infer, Layout, View } from "./layout.ts";
import { isCompound, memoized, type Node } from "./node.ts";
import { type Receiver, SCALARS } from "./scalars.ts";
import { fieldStep } from "./schema.ts";
import { literal, Source } from "./source.ts";
import { bytesAt } from "./strings_and_bytes.ts";

/** A fixed array in place. Reading or writing an index outside it throws `RangeError`. */
export interface ArrayView<T> extends Iterable<T> {
  /** The number of elements. */
  readonly length: number;
  /** An element. */
  [index: number]: T;
  /** As `Array.prototype.at`. The fastest way to read an element. */
  at(index: number): T | undefined;
  /** Writes the value to the elements from `start` up to `end`. The fastest way to write one, too. */
  fill(value: T, start?: number, end?: number): this;
}

/** What `Block.as` gives: the view of a struct or an array, and for any other layout `{ value }`. */
export type Placed<L extends Layout> = Infer<L> extends number | bigint | boolean | string | Uint8Array
  ? { value: View<L> }
  : View<L>;

/** Where a view's value is. */
export interface Location {
  readonly node: Node;
  readonly data: DataView;
  readonly offset: number;
}

/** The key of a view's internal method. It is a symbol so that it cannot clash with a field's name. */
const LOCATE = Symbol("locate");

export function locate(view: object): Location {
  const method = (view as { [LOCATE]?: () => Location } | null)?.[LOCATE];
  if (method === undefined) throw wrongType("view", "a view of shared memory, as from Block.as()", view);
  return method.call(view);
}

export function readView(view: object): unknown {
  const { node, data, offset } = locate(view);
  return codecOf(node).read(data, offset);
}

type ViewClass = new (data: DataView, offset: number) => object;

function viewExpression(source: Source, node: Node, data: Receiver, offset: string, strict: boolean): string {
  if (isCompound(node)) {
    return `new ${source.constant((strict ? strictViewClassOf : viewClassOf)(node))}(${data}, ${offset})`;
  }
  if (node.kind === "bytes") return `${source.constant(bytesAt)}(${data}, ${offset}, ${node.size})`;
  return readExpression(source, node, data, offset);
}

/** Statements that write `value`. */
function assignment(source: Source, node: Node, data: Receiver, offset: string, name: string): string {
  const scalar = SCALARS[node.kind];
  if (scalar === undefined) {
    return `${source.constant(codecOf(node).write)}(${data}, ${offset}, value, ${literal(name)});`;
  }
  const check = source.check(scalar.fits("value"), "value", (value) => refusal(node, name, value));
  // After the check's branches V8 has forgotten the class of `this`, and would not inline the write. The unused read of
  // `#data` tells it the class again.
  return `${check} this.#data; ${scalar.write(data, offset, "value")};`;
}

/** A function that gives what a field of this layout would: a view, or the value itself. */
export const viewerOf: (node: Node) => (data: DataView, offset: number) => unknown = memoized((node) => {
  const source = new Source();
  const value = viewExpression(source, node, "data", "offset", false);
  return source.run(`return (data, offset) => ${isCompound(node) ? `Object.freeze(${value})` : value};`);
});

/** As `viewerOf`, for a segment with `checked`. */
export const strictViewerOf: (node: Node) => (data: DataView, offset: number) => unknown = memoized((node) => {
  const source = new Source();
  return source.run(`return (data, offset) => ${viewExpression(source, node, "data", "offset", true)};`);
});

/** A view of any layout, as `Block.as` gives it. It is frozen for the reason in copy_traps.ts. */
export function place(node: Node, data: DataView, offset: number, strict: boolean): object {
  return Object.freeze(new ((strict ? strictViewClassOf : viewClassOf)(node))(data, offset));
}

/** The class of a layout's ordinary views, which cost next to nothing to make. */
const viewClassOf: (node: Node) => ViewClass = memoized((node) =>
  IS_UNDER_TEST ? strictViewClassOf(node) : generateClass(node, { direct: false, strict: false })
);

/** The class of views that have all of copy_traps.ts, as do the views of their parts. They are slow to make. */
const strictViewClassOf: (node: Node) => ViewClass = memoized((node) =>
  generateClass(node, { direct: false, strict: true })
);

/**
 * The class of views that start at a buffer's first byte. They are DataViews without the methods, which makes them
 * slower to create and faster to use. They are meant to be cached.
 */
export const directViewClassOf: (node: Node) => ViewClass = memoized((node) =>
  generateClass(node, { direct: true, strict: IS_UNDER_TEST })
);

function generateClass(node: Node, { direct, strict }: { direct: boolean; strict: boolean }): ViewClass {
  const source = new Source();
  const start = direct ? "0" : "this.#offset";
  const itself: Receiver = (name) => {
    const method = Reflect.get(DataView.prototype, name);
    // Setters use a bound `call`, because the JITs would otherwise look `call` up at every write. In getters,
    // JavaScriptCore is faster with a plain `.call`.
    const callee = name.startsWith("set")
      ? source.constant(method.call.bind(method))
      : `${source.constant(method)}.call`;
    return `${callee}(this, `;
  };
  const fields = node.kind === "array" ? [] : node.fields ?? [{ name: "value", offset: 0, node }];
  const accessors = fields.map((field) => {
    const key = literal(field.name);
    const data = direct && SCALARS[field.node.kind] !== undefined ? itself : "this.#data";
    const offset = field.offset === 0 ? start : `${start} + ${field.offset}`;
    const name = fieldStep(field.name).replace(/^\./, "");
    return `get [${key}]() { return ${viewExpression(source, field.node, data, offset, strict)}; }
      set [${key}](value) { ${assignment(source, field.node, data, offset, name)} }`;
  });
  const setUp = [
    direct || strict ? `${source.constant(trapSpreading)}(this);` : "",
    strict ? `${source.constant(trapDeleting)}(this, ${source.constant(fields)});` : "",
    IS_UNDER_TEST ? `${source.constant(showContents)}(this);` : "",
  ].join(" ");
  // View classes have no common base class, because its constructor would see every layout and become slow.
  const members = direct
    ? `extends DataView { #data; constructor(data) { super(data.buffer, 0, ${node.size}); this.#data = data; ${setUp} }`
    : `{ #data = undefined; #offset = 0; constructor(data, offset) { this.#data = data; this.#offset = offset; ${setUp} }`;
  const type: ViewClass = source.run(`return class View ${members}
    ${direct || strict ? "" : noticeFields(source)}
    [${source.constant(LOCATE)}]() { return { node: ${source.constant(node)}, data: this.#data, offset: ${start} }; }
    ${accessors.join("\n")}
    ${node.kind === "array" ? arrayMembers(source, node, start, strict) : ""}
  };`);
  Object.setPrototypeOf(type.prototype, node.kind === "array" ? INDEXED : SEALED);
  // The instance pins the hidden class, as lib/hidden_classes.ts explains. It is kept on the class so that it is
  // collected with its layout.
  return direct ? type : Object.assign(type, { pinnedInstance: new type(new DataView(new ArrayBuffer(0)), 0) });
}

function noticeFields(source: Source): string {
  // JavaScriptCore makes an object faster if its fields' keys are not computed.
  const keyOf = (key: string | symbol): string => typeof key === "string" ? literal(key) : `[${source.constant(key)}]`;
  return NOTICE_FIELDS.map(([key, value]) => `${keyOf(key)} = ${source.constant(value)};`).join(" ");
}

function arrayMembers(source: Source, { element, length }: Node, start: string, strict: boolean): string {
  const offset = `${start} + index * ${element!.size}`;
  return `get length() { return ${length}; }
    at(index) {
      if (!Number.isInteger(index)) ${source.constant(checkInteger)}("index", index, -${length}, ${length} - 1);
      if (index < 0) index += ${length};
      if (index >= 0 && index < ${length}) return ${viewExpression(source, element!, "this.#data", offset, strict)};
    }
    fill(value, start = 0, end = ${length}) {
      if (!(Number.isInteger(start) && Number.isInteger(end) && start >= 0 && start <= end && end <= ${length})) {
        ${source.constant(checkBounds)}(start, end, ${length});
      }
      for (let index = start; index < end; index++) { ${assignment(source, element!, "this.#data", offset, "element")} }
      return this;
    }`;
}

function checkBounds(start: number, end: number, length: number): void {
  checkInteger("end", end, checkInteger("start", start, 0, length), length);
}

const PRINTABLE = {
  toJSON(): unknown {
    return readView(this);
  },
  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return readView(this);
  },
};

const showContents = compareBy<object>(PRINTABLE, "View", readView);

function unknownField(key: string | symbol): never {
  throw new TypeError(`Cannot set ${describe(key)}: the layout has no such field, so no other process would see it`);
}

/** Last in a struct view's prototype chain, so that only unknown names pay for the proxy. */
const SEALED = new Proxy(PRINTABLE, { set: (_, key) => unknownField(key) });

const ITERABLE = {
  __proto__: PRINTABLE,
  *[Symbol.iterator](this: ArrayView<unknown>): Iterator<unknown> {
    for (let index = 0; index < this.length; index++) yield this.at(index);
  },
};

/** The index that a key spells, or null if the key is not a number. Throws for a number that is out of range. */
function indexFor(key: string | symbol, view: ArrayView<unknown>): number | null {
  // `Number` makes 0 of an empty or blank key.
  if (typeof key === "symbol" || !(key.charCodeAt(0) > 0x20)) return null;
  const index = Number(key);
  if (Number.isNaN(index) && key !== "NaN") return null;
  if (Number.isInteger(index) && index >= 0 && index < view.length) return index;
  throw new RangeError(`index must be an integer from 0 to ${view.length - 1}, but is ${describe(index)}`);
}

/** Last in an array view's prototype chain, so that only indices pay for the proxy. */
const INDEXED = new Proxy(ITERABLE, {
  get(target, key, view: ArrayView<unknown>): unknown {
    const index = indexFor(key, view);
    if (index === null) return Reflect.get(target, key, view);
    // This path is slow in any case, so it can afford the trap for `Object.assign` that `at` leaves out.
    const element = view.at(index);
    return typeof element === "object" && !ArrayBuffer.isView(element) ? Object.freeze(element) : element;
  },
  set(_, key, value, view: ArrayView<unknown>): boolean {
    const index = indexFor(key, view) ?? unknownField(key);
    view.fill(value, index, index + 1);
    return true;
  },
  // This trap is not told which view is meant, so it cannot answer for an index. It throws, because with `false` the
  // methods of Array would skip every element and write nothing.
  has(target, key): boolean {
    if (typeof key === "symbol" || !/^\d+$/.test(key)) return Reflect.has(target, key);
    throw new TypeError("An array view has no methods of Array. Use them on t.read(view), and t.write() the result");
  },
});
