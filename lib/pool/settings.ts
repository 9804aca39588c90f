// A pool's options, and their stored form.

import { checkBoolean, checkDuration, checkInteger, wrongType } from "../arguments.ts";
import { contradiction } from "../errors.ts";
import { BLOCK_SIZE_MAX, CLASS_COUNT_MAX, PoolSettings } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import type { OpenOptions } from "../segment/membership.ts";

/** Options of a pool. They are stored with it: those left out take the stored values. */
export interface BufferPoolOptions {
  /**
   * Up to 63 buffer sizes. A request takes the smallest that holds it, and one above them all gets
   * exactly its size. Default: 64 B to 64 MiB, in powers of two and the steps halfway between.
   */
  sizes?: readonly number[];
  /**
   * Bytes in use at once, by all processes together; beyond it, `acquire` waits. A buffer counts
   * with the size of its class. Default: no limit.
   */
  maxBytes?: number;
  /** As `maxBytes`, in buffers. Default: no limit. */
  maxBuffers?: number;
  /**
   * How many bytes of idle buffers are kept for reuse. Beyond it the least recently used go back to the system. Buffers
   * of up to 32 KiB are committed and given back 64 KiB at a time. Default: 256 MiB for each CPU.
   */
  maxIdleBytes?: number;
  /**
   * Every so many milliseconds, gives back what has been idle for the whole interval. It never keeps
   * the process alive. Default: never.
   */
  trimInterval?: number;
  /**
   * Whether a released buffer above the largest of `sizes` is kept for a request of the same size, to within
   * 16 KiB. With `false` its memory goes back to the system at once. The default `sizes` go up to 64 MiB, so
   * give your own with it. Default: `true`.
   */
  keepOversize?: boolean;
  /** Zeroes each buffer as it is acquired. Default: `false`. */
  zero?: boolean;
  /** Attachments that open the pool pin their segment, as by `SegmentOptions.pin`. Default: `false`. */
  pin?: boolean;
}

const POOL_OPTIONS = knownOptions<BufferPoolOptions & OpenOptions>("BufferPool", {
  sizes: true,
  maxBytes: true,
  maxBuffers: true,
  maxIdleBytes: true,
  trimInterval: true,
  keepOversize: true,
  zero: true,
  pin: true,
  create: true,
});

export type Settings = Required<BufferPoolOptions>;

const IDLE_BYTES_PER_CPU = 256 << 20;
const TRIM_INTERVAL_MAX = 2 ** 31 - 1;

function defaultSizes(): number[] {
  const sizes = [64];
  for (let size = 128; size <= 64 << 20; size *= 2) sizes.push(size * 0.75, size);
  // A buffer takes whole cache lines, so a class of 96 bytes would save nothing.
  return sizes.filter((size) => size % 64 === 0);
}

function checkLimit(name: string, value: number | undefined, min: number): number | undefined {
  return value === undefined || value === Infinity ? value : checkInteger(name, value, min, Number.MAX_SAFE_INTEGER);
}

function checkSizes(sizes: readonly number[] | undefined): number[] | undefined {
  if (sizes === undefined) return undefined;
  if (!Array.isArray(sizes)) throw wrongType("sizes", "an array", sizes);
  checkInteger("The length of sizes", sizes.length, 1, CLASS_COUNT_MAX);
  const checked = Array.from(sizes, (size) => checkInteger("Each of sizes", size, 1, BLOCK_SIZE_MAX));
  return [...new Set(checked)].sort((left, right) => left - right);
}

function checkInterval(value: number | undefined): number | undefined {
  if (value === undefined || checkDuration("trimInterval", value) === Infinity) return value;
  return checkInteger("trimInterval", value, 1, TRIM_INTERVAL_MAX);
}

/** A checked copy, with the sizes in order. */
export function checkPoolOptions(options: BufferPoolOptions = {}): BufferPoolOptions {
  checkOptions(options, POOL_OPTIONS);
  return {
    sizes: checkSizes(options.sizes),
    maxBytes: checkLimit("maxBytes", options.maxBytes, 1),
    maxBuffers: checkLimit("maxBuffers", options.maxBuffers, 1),
    maxIdleBytes: checkLimit("maxIdleBytes", options.maxIdleBytes, 0),
    trimInterval: checkInterval(options.trimInterval),
    keepOversize: checkBoolean("keepOversize", options.keepOversize),
    zero: checkBoolean("zero", options.zero),
    pin: checkBoolean("pin", options.pin),
  };
}

/** The settings to store if the pool is new: the options, with defaults for those left out. */
export function encodeSettings(options: BufferPoolOptions, cpuCount: number): Float64Array {
  const limit = (value = Infinity): number => value === Infinity ? -1 : value;
  const sizes = options.sizes ?? defaultSizes();
  const fields = new Float64Array(PoolSettings.END);
  fields[PoolSettings.bytes_max] = limit(options.maxBytes);
  fields[PoolSettings.buffers_max] = limit(options.maxBuffers);
  fields[PoolSettings.idle_bytes_max] = limit(options.maxIdleBytes ?? cpuCount * IDLE_BYTES_PER_CPU);
  fields[PoolSettings.trim_interval] = limit(options.trimInterval);
  fields[PoolSettings.keep_oversize] = options.keepOversize === false ? 0 : 1;
  fields[PoolSettings.zero] = options.zero ? 1 : 0;
  fields[PoolSettings.pin] = options.pin ? 1 : 0;
  fields[PoolSettings.class_count] = sizes.length;
  fields.set(sizes, PoolSettings.sizes);
  return fields;
}

export function decodeSettings(fields: Float64Array): Settings {
  const limit = (index: number): number => fields[index] < 0 ? Infinity : fields[index];
  return {
    sizes: [...fields.subarray(PoolSettings.sizes, PoolSettings.sizes + fields[PoolSettings.class_count])],
    maxBytes: limit(PoolSettings.bytes_max),
    maxBuffers: limit(PoolSettings.buffers_max),
    maxIdleBytes: limit(PoolSettings.idle_bytes_max),
    trimInterval: limit(PoolSettings.trim_interval),
    keepOversize: fields[PoolSettings.keep_oversize] !== 0,
    zero: fields[PoolSettings.zero] !== 0,
    pin: fields[PoolSettings.pin] !== 0,
  };
}

/** The error for the first option that contradicts the stored settings, if any does. */
export function findContradiction(options: BufferPoolOptions, stored: Settings, action: string): Error | null {
  for (const option of Object.keys(stored) as (keyof Settings)[]) {
    const given = options[option];
    if (given !== undefined && String(given) !== String(stored[option])) {
      return contradiction(action, option, given, stored[option]);
    }
  }
  return null;
}
