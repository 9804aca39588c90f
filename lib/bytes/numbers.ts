// Numbers of every width and order, as bytes.

import { checkInteger, wrongType } from "../arguments.ts";

/** Every number passes through here, so one that lies across blocks needs no code of its own. */
export const scratchBytes: Uint8Array = new Uint8Array(new ArrayBuffer(8));
export const scratch: DataView = new DataView(scratchBytes.buffer);

/** As the `littleEndian` argument of a DataView: this machine's order. */
const NATIVE = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** The least magnitudes that round to infinity. */
const F16_OVERFLOW = 65520;
const F32_OVERFLOW = 2 ** 128 - 2 ** 103;

/** Symbols, so that no program can come to depend on these methods. */
export const READ: unique symbol = Symbol("read");
export const WRITE: unique symbol = Symbol("write");

/** The reads of numbers that a `BytesView` has. Each consumes the number, or throws and consumes nothing. */
export abstract class BytesNumberReader {
  /** Consumes `width` bytes, and returns them at the start of a DataView that the next call reuses. */
  protected abstract [READ](width: number): DataView;

  /** Reads an unsigned 8-bit integer. */
  getU8(): number {
    return this[READ](1).getUint8(0);
  }

  /** Reads a signed 8-bit integer. */
  getI8(): number {
    return this[READ](1).getInt8(0);
  }

  /** Reads an unsigned 16-bit integer, big-endian. */
  getU16BE(): number {
    return this[READ](2).getUint16(0);
  }

  /** Reads an unsigned 16-bit integer, little-endian. */
  getU16LE(): number {
    return this[READ](2).getUint16(0, true);
  }

  /** Reads an unsigned 16-bit integer, in this machine's order. */
  getU16NE(): number {
    return this[READ](2).getUint16(0, NATIVE);
  }

  /** Reads a signed 16-bit integer, big-endian. */
  getI16BE(): number {
    return this[READ](2).getInt16(0);
  }

  /** Reads a signed 16-bit integer, little-endian. */
  getI16LE(): number {
    return this[READ](2).getInt16(0, true);
  }

  /** Reads a signed 16-bit integer, in this machine's order. */
  getI16NE(): number {
    return this[READ](2).getInt16(0, NATIVE);
  }

  /** Reads an unsigned 32-bit integer, big-endian. */
  getU32BE(): number {
    return this[READ](4).getUint32(0);
  }

  /** Reads an unsigned 32-bit integer, little-endian. */
  getU32LE(): number {
    return this[READ](4).getUint32(0, true);
  }

  /** Reads an unsigned 32-bit integer, in this machine's order. */
  getU32NE(): number {
    return this[READ](4).getUint32(0, NATIVE);
  }

  /** Reads a signed 32-bit integer, big-endian. */
  getI32BE(): number {
    return this[READ](4).getInt32(0);
  }

  /** Reads a signed 32-bit integer, little-endian. */
  getI32LE(): number {
    return this[READ](4).getInt32(0, true);
  }

  /** Reads a signed 32-bit integer, in this machine's order. */
  getI32NE(): number {
    return this[READ](4).getInt32(0, NATIVE);
  }

  /** Reads an unsigned 64-bit integer, big-endian. */
  getU64BE(): bigint {
    return this[READ](8).getBigUint64(0);
  }

  /** Reads an unsigned 64-bit integer, little-endian. */
  getU64LE(): bigint {
    return this[READ](8).getBigUint64(0, true);
  }

  /** Reads an unsigned 64-bit integer, in this machine's order. */
  getU64NE(): bigint {
    return this[READ](8).getBigUint64(0, NATIVE);
  }

  /** Reads a signed 64-bit integer, big-endian. */
  getI64BE(): bigint {
    return this[READ](8).getBigInt64(0);
  }

  /** Reads a signed 64-bit integer, little-endian. */
  getI64LE(): bigint {
    return this[READ](8).getBigInt64(0, true);
  }

  /** Reads a signed 64-bit integer, in this machine's order. */
  getI64NE(): bigint {
    return this[READ](8).getBigInt64(0, NATIVE);
  }

  /** Reads a 16-bit float, big-endian. */
  getF16BE(): number {
    return this[READ](2).getFloat16(0);
  }

  /** Reads a 16-bit float, little-endian. */
  getF16LE(): number {
    return this[READ](2).getFloat16(0, true);
  }

  /** Reads a 16-bit float, in this machine's order. */
  getF16NE(): number {
    return this[READ](2).getFloat16(0, NATIVE);
  }

  /** Reads a 32-bit float, big-endian. */
  getF32BE(): number {
    return this[READ](4).getFloat32(0);
  }

  /** Reads a 32-bit float, little-endian. */
  getF32LE(): number {
    return this[READ](4).getFloat32(0, true);
  }

  /** Reads a 32-bit float, in this machine's order. */
  getF32NE(): number {
    return this[READ](4).getFloat32(0, NATIVE);
  }

  /** Reads a 64-bit float, big-endian. */
  getF64BE(): number {
    return this[READ](8).getFloat64(0);
  }

  /** Reads a 64-bit float, little-endian. */
  getF64LE(): number {
    return this[READ](8).getFloat64(0, true);
  }

  /** Reads a 64-bit float, in this machine's order. */
  getF64NE(): number {
    return this[READ](8).getFloat64(0, NATIVE);
  }
}

/** The appends of numbers that a `BytesBuf` has. A value that does not fit throws a `RangeError`. */
export abstract class BytesNumberWriter {
  /** Appends the number of `width` bytes that has just been encoded. */
  protected abstract [WRITE](width: number): this;

  /** Appends an unsigned 8-bit integer. */
  putU8(value: number): this {
    scratch.setUint8(0, checkInteger("value", value, 0, 0xff));
    return this[WRITE](1);
  }

  /** Appends a signed 8-bit integer. */
  putI8(value: number): this {
    scratch.setInt8(0, checkInteger("value", value, -0x80, 0x7f));
    return this[WRITE](1);
  }

  /** Appends an unsigned 16-bit integer, big-endian. */
  putU16BE(value: number): this {
    scratch.setUint16(0, checkInteger("value", value, 0, 0xffff));
    return this[WRITE](2);
  }

  /** Appends an unsigned 16-bit integer, little-endian. */
  putU16LE(value: number): this {
    scratch.setUint16(0, checkInteger("value", value, 0, 0xffff), true);
    return this[WRITE](2);
  }

  /** Appends an unsigned 16-bit integer, in this machine's order. */
  putU16NE(value: number): this {
    scratch.setUint16(0, checkInteger("value", value, 0, 0xffff), NATIVE);
    return this[WRITE](2);
  }

  /** Appends a signed 16-bit integer, big-endian. */
  putI16BE(value: number): this {
    scratch.setInt16(0, checkInteger("value", value, -0x8000, 0x7fff));
    return this[WRITE](2);
  }

  /** Appends a signed 16-bit integer, little-endian. */
  putI16LE(value: number): this {
    scratch.setInt16(0, checkInteger("value", value, -0x8000, 0x7fff), true);
    return this[WRITE](2);
  }

  /** Appends a signed 16-bit integer, in this machine's order. */
  putI16NE(value: number): this {
    scratch.setInt16(0, checkInteger("value", value, -0x8000, 0x7fff), NATIVE);
    return this[WRITE](2);
  }

  /** Appends an unsigned 32-bit integer, big-endian. */
  putU32BE(value: number): this {
    scratch.setUint32(0, checkInteger("value", value, 0, 0xffffffff));
    return this[WRITE](4);
  }

  /** Appends an unsigned 32-bit integer, little-endian. */
  putU32LE(value: number): this {
    scratch.setUint32(0, checkInteger("value", value, 0, 0xffffffff), true);
    return this[WRITE](4);
  }

  /** Appends an unsigned 32-bit integer, in this machine's order. */
  putU32NE(value: number): this {
    scratch.setUint32(0, checkInteger("value", value, 0, 0xffffffff), NATIVE);
    return this[WRITE](4);
  }

  /** Appends a signed 32-bit integer, big-endian. */
  putI32BE(value: number): this {
    scratch.setInt32(0, checkInteger("value", value, -0x80000000, 0x7fffffff));
    return this[WRITE](4);
  }

  /** Appends a signed 32-bit integer, little-endian. */
  putI32LE(value: number): this {
    scratch.setInt32(0, checkInteger("value", value, -0x80000000, 0x7fffffff), true);
    return this[WRITE](4);
  }

  /** Appends a signed 32-bit integer, in this machine's order. */
  putI32NE(value: number): this {
    scratch.setInt32(0, checkInteger("value", value, -0x80000000, 0x7fffffff), NATIVE);
    return this[WRITE](4);
  }

  /** Appends an unsigned 64-bit integer, big-endian. */
  putU64BE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, false));
    return this[WRITE](8);
  }

  /** Appends an unsigned 64-bit integer, little-endian. */
  putU64LE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, false), true);
    return this[WRITE](8);
  }

  /** Appends an unsigned 64-bit integer, in this machine's order. */
  putU64NE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, false), NATIVE);
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, big-endian. */
  putI64BE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, true));
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, little-endian. */
  putI64LE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, true), true);
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, in this machine's order. */
  putI64NE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, true), NATIVE);
    return this[WRITE](8);
  }

  /** Appends a 16-bit float, big-endian. */
  putF16BE(value: number): this {
    scratch.setFloat16(0, checkFloat(value, F16_OVERFLOW));
    return this[WRITE](2);
  }

  /** Appends a 16-bit float, little-endian. */
  putF16LE(value: number): this {
    scratch.setFloat16(0, checkFloat(value, F16_OVERFLOW), true);
    return this[WRITE](2);
  }

  /** Appends a 16-bit float, in this machine's order. */
  putF16NE(value: number): this {
    scratch.setFloat16(0, checkFloat(value, F16_OVERFLOW), NATIVE);
    return this[WRITE](2);
  }

  /** Appends a 32-bit float, big-endian. */
  putF32BE(value: number): this {
    scratch.setFloat32(0, checkFloat(value, F32_OVERFLOW));
    return this[WRITE](4);
  }

  /** Appends a 32-bit float, little-endian. */
  putF32LE(value: number): this {
    scratch.setFloat32(0, checkFloat(value, F32_OVERFLOW), true);
    return this[WRITE](4);
  }

  /** Appends a 32-bit float, in this machine's order. */
  putF32NE(value: number): this {
    scratch.setFloat32(0, checkFloat(value, F32_OVERFLOW), NATIVE);
    return this[WRITE](4);
  }

  /** Appends a 64-bit float, big-endian. */
  putF64BE(value: number): this {
    scratch.setFloat64(0, checkFloat(value, Infinity));
    return this[WRITE](8);
  }

  /** Appends a 64-bit float, little-endian. */
  putF64LE(value: number): this {
    scratch.setFloat64(0, checkFloat(value, Infinity), true);
    return this[WRITE](8);
  }

  /** Appends a 64-bit float, in this machine's order. */
  putF64NE(value: number): this {
    scratch.setFloat64(0, checkFloat(value, Infinity), NATIVE);
    return this[WRITE](8);
  }
}

/** For 64 bits, where a number will do as long as it is exact. */
function checkBigInteger(value: bigint | number, signed: boolean): bigint {
  if (typeof value === "number") {
    return BigInt(checkInteger("value", value, signed ? Number.MIN_SAFE_INTEGER : 0, Number.MAX_SAFE_INTEGER));
  }
  if (typeof value !== "bigint") throw wrongType("value", "a bigint or a number", value);
  if (value === (signed ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value))) return value;
  throw new RangeError(`value must be from ${signed ? "-2^63 to 2^63" : "0 to 2^64"} - 1, but is ${value}n`);
}

/** A float is rounded, but never from a finite value to an infinite one. */
function checkFloat(value: number, overflow: number): number {
  if (typeof value !== "number") throw wrongType("value", "a number", value);
  if (Math.abs(value) < overflow || !Number.isFinite(value)) return value;
  throw new RangeError(`value must be between -${overflow} and ${overflow} to fit this float, but is ${value}`);
}
