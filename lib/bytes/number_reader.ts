import { decode128, decode24, decode48, NATIVE, READ } from "./numbers.ts";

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

  /** Reads an unsigned 24-bit integer, big-endian. */
  getU24BE(): number {
    return decode24(this[READ](3), false, false);
  }

  /** Reads an unsigned 24-bit integer, little-endian. */
  getU24LE(): number {
    return decode24(this[READ](3), false, true);
  }

  /** Reads an unsigned 24-bit integer, in this machine's order. */
  getU24NE(): number {
    return decode24(this[READ](3), false, NATIVE);
  }

  /** Reads a signed 24-bit integer, big-endian. */
  getI24BE(): number {
    return decode24(this[READ](3), true, false);
  }

  /** Reads a signed 24-bit integer, little-endian. */
  getI24LE(): number {
    return decode24(this[READ](3), true, true);
  }

  /** Reads a signed 24-bit integer, in this machine's order. */
  getI24NE(): number {
    return decode24(this[READ](3), true, NATIVE);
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

  /** Reads an unsigned 48-bit integer, big-endian. */
  getU48BE(): number {
    return decode48(this[READ](6), false, false);
  }

  /** Reads an unsigned 48-bit integer, little-endian. */
  getU48LE(): number {
    return decode48(this[READ](6), false, true);
  }

  /** Reads an unsigned 48-bit integer, in this machine's order. */
  getU48NE(): number {
    return decode48(this[READ](6), false, NATIVE);
  }

  /** Reads a signed 48-bit integer, big-endian. */
  getI48BE(): number {
    return decode48(this[READ](6), true, false);
  }

  /** Reads a signed 48-bit integer, little-endian. */
  getI48LE(): number {
    return decode48(this[READ](6), true, true);
  }

  /** Reads a signed 48-bit integer, in this machine's order. */
  getI48NE(): number {
    return decode48(this[READ](6), true, NATIVE);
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

  /** Reads an unsigned 128-bit integer, big-endian. */
  getU128BE(): bigint {
    return decode128(this[READ](16), false, false);
  }

  /** Reads an unsigned 128-bit integer, little-endian. */
  getU128LE(): bigint {
    return decode128(this[READ](16), false, true);
  }

  /** Reads an unsigned 128-bit integer, in this machine's order. */
  getU128NE(): bigint {
    return decode128(this[READ](16), false, NATIVE);
  }

  /** Reads a signed 128-bit integer, big-endian. */
  getI128BE(): bigint {
    return decode128(this[READ](16), true, false);
  }

  /** Reads a signed 128-bit integer, little-endian. */
  getI128LE(): bigint {
    return decode128(this[READ](16), true, true);
  }

  /** Reads a signed 128-bit integer, in this machine's order. */
  getI128NE(): bigint {
    return decode128(this[READ](16), true, NATIVE);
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
