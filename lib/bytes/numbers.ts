// Encodes and decodes numbers of every width and byte order.

import { checkInteger, wrongType } from "../arguments.ts";

/** Every number passes through here, so one that lies across blocks needs no code of its own. */
export const scratchBytes: Uint8Array = new Uint8Array(new ArrayBuffer(16));
export const scratch: DataView = new DataView(scratchBytes.buffer);

/** This machine's byte order, as the `littleEndian` argument of a DataView. */
export const NATIVE: boolean = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** The keys of two internal methods. They are symbols so that no program can come to depend on those methods. */
export const READ: unique symbol = Symbol("read");
export const WRITE: unique symbol = Symbol("write");

// A DataView lacks the widths below, so each is a high part, which has the sign, and a low part.

export function decode24(data: DataView, signed: boolean, little: boolean): number {
  const at = little ? 2 : 0;
  return (signed ? data.getInt8(at) : data.getUint8(at)) << 16 | data.getUint16(little ? 0 : 1, little);
}

export function encode24(value: number, signed: boolean, little: boolean): void {
  checkInteger("value", value, signed ? -0x800000 : 0, signed ? 0x7fffff : 0xffffff);
  scratch.setUint8(little ? 2 : 0, value >> 16);
  scratch.setUint16(little ? 0 : 1, value, little);
}

export function decode48(data: DataView, signed: boolean, little: boolean): number {
  const at = little ? 4 : 0;
  const high = signed ? data.getInt16(at, little) : data.getUint16(at, little);
  return high * 2 ** 32 + data.getUint32(little ? 0 : 2, little);
}

export function encode48(value: number, signed: boolean, little: boolean): void {
  checkInteger("value", value, signed ? -(2 ** 47) : 0, (signed ? 2 ** 47 : 2 ** 48) - 1);
  scratch.setUint16(little ? 4 : 0, Math.floor(value / 2 ** 32), little);
  scratch.setUint32(little ? 0 : 2, value, little);
}

export function decode128(data: DataView, signed: boolean, little: boolean): bigint {
  const at = little ? 8 : 0;
  const high = signed ? data.getBigInt64(at, little) : data.getBigUint64(at, little);
  return high << 64n | data.getBigUint64(8 - at, little);
}

export function encode128(value: bigint | number, signed: boolean, little: boolean): void {
  const whole = checkBigInteger(value, 128, signed);
  scratch.setBigUint64(little ? 8 : 0, whole >> 64n, little);
  scratch.setBigUint64(little ? 0 : 8, whole, little);
}

/** Checks an integer of 64 or 128 bits. A number is accepted too, as long as it is a safe integer. */
export function checkBigInteger(value: bigint | number, bits: number, signed: boolean): bigint {
  if (typeof value === "number") {
    return BigInt(checkInteger("value", value, signed ? Number.MIN_SAFE_INTEGER : 0, Number.MAX_SAFE_INTEGER));
  }
  if (typeof value !== "bigint") throw wrongType("value", "a bigint or a number", value);
  if (value === (signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value))) return value;
  const range = signed ? `-2^${bits - 1} to 2^${bits - 1}` : `0 to 2^${bits}`;
  throw new RangeError(`value must be from ${range} - 1, but is ${value}n`);
}

/** A float is rounded, but never from a finite value to an infinite one. */
export function checkFloat(value: number, overflow: number): number {
  if (typeof value !== "number") throw wrongType("value", "a number", value);
  if (Math.abs(value) < overflow || !Number.isFinite(value)) return value;
  throw new RangeError(`value must be between -${overflow} and ${overflow} to fit this float, but is ${value}`);
}
