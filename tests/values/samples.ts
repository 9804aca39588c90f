// Values for the tests of the encoding, and a comparison that is stricter than the runtimes' own.

import fc from "fast-check";

const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float16Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
];
const ERRORS = [Error, TypeError, RangeError, SyntaxError, EvalError, ReferenceError, URIError];

const unit = fc.oneof(fc.integer({ min: 0, max: 0xffff }), fc.constantFrom(0xfeff, 0xd800, 0xdc00, 0, 0x61));
const text = fc.oneof(
  fc.string(),
  fc.string({ unit: "binary", minLength: 20, maxLength: 300 }),
  fc.array(unit, { maxLength: 100, size: "max" }).map((units) => String.fromCharCode(...units)),
  fc.string({ minLength: 70, maxLength: 90 }).map((rest) => `\ufeff${rest}`),
);
const key = fc.oneof(
  text,
  fc.nat(20).map(String),
  fc.constantFrom("$", "__proto__", "__proto_", "constructor", "toJSON", "hasOwnProperty", "length", "then", ""),
);
const bytes = fc.uint8Array({ minLength: 40, maxLength: 40 });

const leaf = fc.oneof(
  fc.constantFrom(undefined, null, true, false, -0, 0, NaN, Infinity, -Infinity, 2 ** 32, -(2 ** 31) - 1, 2 ** 53),
  fc.integer(),
  fc.integer({ min: -200, max: 300 }),
  fc.double(),
  fc.bigInt({ min: -(2n ** 300n), max: 2n ** 300n }),
  fc.bigInt({ min: -2n, max: 2n }),
  text,
  fc.date(),
  fc.constantFrom(/a+/, /\p{L}\//giu, new RegExp("\ud800")),
  bytes.map(({ buffer }) => buffer),
  fc.tuple(fc.constantFrom(...VIEWS), bytes, fc.nat(4)).map(([View, { buffer }, length]) =>
    new View(buffer, 8, length)
  ),
);

/** Any value. */
export const values = fc.letrec((tie) => {
  const inner = tie("value");
  const entries = fc.array(fc.tuple(key, inner), { maxLength: 20, size: "small" });
  return {
    value: fc.oneof(
      { maxDepth: 3, depthSize: "large" },
      leaf,
      fc.array(inner, { maxLength: 5 }),
      fc.sparseArray(inner, { maxLength: 1000, maxNumElements: 3 }),
      inner.map((value) => Object.assign([1], { extra: value })),
      entries.map(Object.fromEntries),
      entries.map((all) => Object.setPrototypeOf(Object.fromEntries(all), null)),
      fc.array(fc.tuple(inner, inner), { maxLength: 3 }).map((all) => new Map(all)),
      fc.array(inner, { maxLength: 3 }).map((all) => new Set(all)),
      fc.tuple(fc.constantFrom(...ERRORS), text).map(([Type, message]) => new Type(message)),
      fc.tuple(inner, inner).map(([shared, other]) => ({ first: shared, other, again: [shared, other] })),
    ),
  };
}).value;

export const sample = (seed, numRuns) => fc.sample(values, { seed, numRuns });

/**
 * All that can be observed of a value, as JSON: types, the order of keys, holes, and which objects are the same one.
 * Stacks are left out, because they differ from one process to the next.
 */
export function outline(value, seen = new Map()) {
  if (typeof value !== "object" || value === null) return `${typeof value} ${Object.is(value, -0) ? "-0" : value}`;
  if (seen.has(value)) return `object ${seen.get(value)}`;
  seen.set(value, seen.size);
  const type = Object.getPrototypeOf(value)?.constructor.name;
  const all = (items) => [type, ...items.map((item) => outline(item, seen))];
  if (ArrayBuffer.isView(value)) return [type, ...new Uint8Array(value.buffer, value.byteOffset, value.byteLength)];
  if (value instanceof ArrayBuffer) return [type, ...new Uint8Array(value)];
  if (value instanceof Date) return all([value.getTime()]);
  if (value instanceof RegExp) return all([value.source, value.flags]);
  if (value instanceof Map) return all([...value].flat());
  if (value instanceof Set) return all([...value]);
  if (value instanceof Error) return all([value.name, value.message, value.cause, ...Object.entries(value).flat()]);
  return all([Array.isArray(value) && value.length, ...Object.entries(value).flat()]);
}

/** What fixtures/version_1.json holds, by name. Add to both, and never change either. */
export function kept() {
  const shared = { id: 1 };
  const error = Object.assign(new RangeError("too far", { cause: 7 }), { code: "E_FAR" });
  error.stack = "RangeError: too far\n    at main";
  return {
    session: { id: 70000, name: "Åda 😀", roles: ["a"], at: 1.7e12, ratio: -0.5, ok: true, note: null, debt: -200 },
    primitives: [undefined, -0, NaN, -Infinity, 0n, -(2n ** 70n), "\ud800", "\ufeffa"],
    keys: JSON.parse('{"__proto__":1,"$":2,"constructor":3}'),
    sparse: Object.assign([], { 1: "a", length: 4, extra: true }),
    collections: new Map([[shared, new Set([shared, new Date(86_400_000), new Date(NaN), /a/gi])]]),
    bytes: [Uint8Array.of(1, 2).buffer, ...VIEWS.map((View) => new View(Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer))],
    error,
  };
}
