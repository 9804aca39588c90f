import { checkInteger, F32_OVERFLOW } from "../arguments.ts";
import { checkBigInteger, checkFloat, encode128, encode24, encode48, NATIVE, scratch, WRITE } from "./numbers.ts";

/** The least magnitude that rounds to infinity as a 16-bit float. */
const F16_OVERFLOW = 65520;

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

  /** Appends an unsigned 24-bit integer, big-endian. */
  putU24BE(value: number): this {
    encode24(value, false, false);
    return this[WRITE](3);
  }

  /** Appends an unsigned 24-bit integer, little-endian. */
  putU24LE(value: number): this {
    encode24(value, false, true);
    return this[WRITE](3);
  }

  /** Appends an unsigned 24-bit integer, in this machine's order. */
  putU24NE(value: number): this {
    encode24(value, false, NATIVE);
    return this[WRITE](3);
  }

  /** Appends a signed 24-bit integer, big-endian. */
  putI24BE(value: number): this {
    encode24(value, true, false);
    return this[WRITE](3);
  }

  /** Appends a signed 24-bit integer, little-endian. */
  putI24LE(value: number): this {
    encode24(value, true, true);
    return this[WRITE](3);
  }

  /** Appends a signed 24-bit integer, in this machine's order. */
  putI24NE(value: number): this {
    encode24(value, true, NATIVE);
    return this[WRITE](3);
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

  /** Appends an unsigned 48-bit integer, big-endian. */
  putU48BE(value: number): this {
    encode48(value, false, false);
    return this[WRITE](6);
  }

  /** Appends an unsigned 48-bit integer, little-endian. */
  putU48LE(value: number): this {
    encode48(value, false, true);
    return this[WRITE](6);
  }

  /** Appends an unsigned 48-bit integer, in this machine's order. */
  putU48NE(value: number): this {
    encode48(value, false, NATIVE);
    return this[WRITE](6);
  }

  /** Appends a signed 48-bit integer, big-endian. */
  putI48BE(value: number): this {
    encode48(value, true, false);
    return this[WRITE](6);
  }

  /** Appends a signed 48-bit integer, little-endian. */
  putI48LE(value: number): this {
    encode48(value, true, true);
    return this[WRITE](6);
  }

  /** Appends a signed 48-bit integer, in this machine's order. */
  putI48NE(value: number): this {
    encode48(value, true, NATIVE);
    return this[WRITE](6);
  }

  /** Appends an unsigned 64-bit integer, big-endian. */
  putU64BE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, 64, false));
    return this[WRITE](8);
  }

  /** Appends an unsigned 64-bit integer, little-endian. */
  putU64LE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, 64, false), true);
    return this[WRITE](8);
  }

  /** Appends an unsigned 64-bit integer, in this machine's order. */
  putU64NE(value: bigint | number): this {
    scratch.setBigUint64(0, checkBigInteger(value, 64, false), NATIVE);
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, big-endian. */
  putI64BE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, 64, true));
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, little-endian. */
  putI64LE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, 64, true), true);
    return this[WRITE](8);
  }

  /** Appends a signed 64-bit integer, in this machine's order. */
  putI64NE(value: bigint | number): this {
    scratch.setBigInt64(0, checkBigInteger(value, 64, true), NATIVE);
    return this[WRITE](8);
  }

  /** Appends an unsigned 128-bit integer, big-endian. */
  putU128BE(value: bigint | number): this {
    encode128(value, false, false);
    return this[WRITE](16);
  }

  /** Appends an unsigned 128-bit integer, little-endian. */
  putU128LE(value: bigint | number): this {
    encode128(value, false, true);
    return this[WRITE](16);
  }

  /** Appends an unsigned 128-bit integer, in this machine's order. */
  putU128NE(value: bigint | number): this {
    encode128(value, false, NATIVE);
    return this[WRITE](16);
  }

  /** Appends a signed 128-bit integer, big-endian. */
  putI128BE(value: bigint | number): this {
    encode128(value, true, false);
    return this[WRITE](16);
  }

  /** Appends a signed 128-bit integer, little-endian. */
  putI128LE(value: bigint | number): this {
    encode128(value, true, true);
    return this[WRITE](16);
  }

  /** Appends a signed 128-bit integer, in this machine's order. */
  putI128NE(value: bigint | number): this {
    encode128(value, true, NATIVE);
    return this[WRITE](16);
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
