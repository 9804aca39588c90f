// Gives the source text with which generated accessors read, check and write numbers and booleans.

import { describe, F32_OVERFLOW, wrongType } from "../arguments.ts";

/** An expression for a DataView, or a function that gives the start of a call to one of its methods. */
export type Receiver = string | ((method: string) => string);

function call(data: Receiver, method: string): string {
  return typeof data === "string" ? `${data}.${method}(` : data(method);
}

/**
 * The source text for one type. Each method takes expressions that have no side effects: a DataView, an offset in it
 * and a value.
 */
export interface Scalar {
  readonly size: number;
  /** What `typeof` says of a value. */
  readonly type: "number" | "bigint" | "boolean";
  /** Completes "must be ...". */
  readonly range: string;
  read(data: Receiver, offset: string): string;
  /** True if the value can be stored without being wrapped or cut. */
  fits(value: string): string;
  write(data: Receiver, offset: string, value: string): string;
}

function scalar(method: string, size: number, range: string, fits: (value: string) => string): Scalar {
  const type = method.startsWith("Big") ? "bigint" : "number";
  const order = size === 1 ? "" : ", true";
  return {
    size,
    type,
    range,
    read: (data, offset) => `${call(data, `get${method}`)}${offset}${order})`,
    fits: (value) => `(typeof ${value} === "${type}" && ${fits(value)})`,
    write: (data, offset, value) => `${call(data, `set${method}`)}${offset}, ${value}${order})`,
  };
}

function integer(bits: number, signed: boolean): Scalar {
  const [min, max] = signed
    ? [-(1n << BigInt(bits - 1)), (1n << BigInt(bits - 1)) - 1n]
    : [0n, (1n << BigInt(bits)) - 1n];
  if (bits >= 64) {
    const wrap = `BigInt.as${signed ? "Int" : "Uint"}N`;
    const fits = (value: string): string => `${wrap}(${bits}, ${value}) === ${value}`;
    const word = scalar(signed ? "BigInt64" : "BigUint64", 8, `a bigint from ${min} to ${max}`, fits);
    return bits === 64 ? word : doubled(word);
  }
  const [whole, part] = signed ? ["| 0", `<< ${32 - bits} >> ${32 - bits}`] : [">>> 0", `& ${max}`];
  const wrap = bits === 32 ? whole : part;
  const name = `${signed ? "Int" : "Uint"}${bits}`;
  return scalar(name, bits / 8, `an integer from ${min} to ${max}`, (value) => `(${value} ${wrap}) === ${value}`);
}

/** 128 bits: an unsigned low half, and then a high half that is read and written as `high` is. */
function doubled(high: Scalar): Scalar {
  return {
    ...high,
    size: 16,
    read: (data, offset) =>
      `(${high.read(data, `${offset} + 8`)} << 64n | ${call(data, "getBigUint64")}${offset}, true))`,
    write: (data, offset, value) =>
      `(${call(data, "setBigUint64")}${offset}, ${value}, true), ${
        high.write(data, `${offset} + 8`, `${value} >> 64n`)
      })`,
  };
}

export const SCALARS: Readonly<Record<string, Scalar | undefined>> = {
  u8: integer(8, false),
  i8: integer(8, true),
  u16: integer(16, false),
  i16: integer(16, true),
  u32: integer(32, false),
  i32: integer(32, true),
  u64: integer(64, false),
  i64: integer(64, true),
  u128: integer(128, false),
  i128: integer(128, true),
  f32: scalar(
    "Float32",
    4,
    "a number within the range of a 32-bit float",
    (value) => `(Math.abs(${value}) < ${F32_OVERFLOW} || !Number.isFinite(${value}))`,
  ),
  f64: scalar("Float64", 8, "a number", () => "true"),
  bool: {
    size: 1,
    type: "boolean",
    range: "a boolean",
    read: (data, offset) => `(${call(data, "getUint8")}${offset}) !== 0)`,
    fits: (value) => `(typeof ${value} === "boolean")`,
    write: (data, offset, value) => `${call(data, "setUint8")}${offset}, +${value})`,
  },
  // C sees a handle as a u64. Its halves are read and written separately, because going through a BigInt would be slow.
  handle: {
    size: 8,
    type: "number",
    range: "a handle, or 0 for none",
    read: (data, offset) =>
      `(${call(data, "getUint32")}${offset} + 4, true) * ${2 ** 32} + ${call(data, "getUint32")}${offset}, true))`,
    fits: (value) => `(Number.isSafeInteger(${value}) && ${value} >= 0)`,
    write: (data, offset, value) =>
      `(${call(data, "setUint32")}${offset}, ${value} >>> 0, true), ` +
      `${call(data, "setUint32")}${offset} + 4, ${value} / ${2 ** 32} >>> 0, true))`,
  },
};

/** The error for a value that does not fit. */
export function misfit(scalar: Scalar, name: string, value: unknown): Error {
  // deno-lint-ignore valid-typeof
  if (typeof value !== scalar.type) return wrongType(name, scalar.range, value);
  return new RangeError(`${name} must be ${scalar.range}, but is ${describe(value)}`);
}
