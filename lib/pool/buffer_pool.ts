import { checkInteger, decoder, encodeName } from "../arguments.ts";
import { quote, ShmError } from "../errors.ts";
import { unrefTimer } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import {
  BLOCK_SIZE_MAX,
  KIND_COUNT_MAX,
  NAME_LENGTH_MAX,
  Reply,
  SEGMENT_SIZE_MAX,
  Space,
  Status,
} from "../ffi/symbols.ts";
import { checkOptions, type KnownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks } from "../segment/block.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import { attachmentOf, Segment } from "../segment/segment.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import { Operation } from "../waiting/operation.ts";
import { areValid, checkWaitOptions, formOptions, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { Acquisition, type BufferRequest } from "./acquisition.ts";
import {
  type BufferPoolOptions,
  checkPoolOptions,
  decodeSettings,
  encodeSettings,
  findContradiction,
  type Settings,
} from "./settings.ts";

/** Options of every way to acquire a buffer. */
export interface AcquireOptions {
  /** A label under which `stats()` counts the buffer. A pool tells 64 of them apart. */
  kind?: string;
}

const ACQUIRE_FORMS = formOptions<AcquireOptions>("BufferPool", "acquire", { kind: true });

/** The result of `BufferPool.stats`, for all processes together. */
export interface BufferPoolStats {
  /** Buffers in use, less those that were detached. */
  inUse: number;
  /** Their bytes, as counted against `maxBytes`. */
  inUseBytes: number;
  /** Idle buffers, whose memory is kept for reuse. */
  idle: number;
  /** Their bytes, as counted against `maxIdleBytes`. */
  idleBytes: number;
  /** Requests that got an idle buffer. */
  hits: number;
  /** Requests for which the pool had to grow. */
  misses: number;
  /** Bytes in use for each `kind` that has any. */
  kinds: Record<string, number>;
}

const ACQUIRE = "acquire from";
const NO_POOL = 0xffff;

/** The least size of a pool's own segment. It costs address space and no memory. */
const OWN_SEGMENT_SIZE_MIN = 8 * 2 ** 30;

/**
 * Reusable buffers in shared memory, with limits that hold across processes. A buffer is an
 * ordinary Block, and goes back to its pool whichever process releases it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool } from "shmpool";
 *
 * using pool = BufferPool.create({ maxBuffers: 1 });
 * const first = await pool.acquire(65536);
 * assert.equal(pool.tryAcquire(65536), null);
 * first.release();
 * using second = await pool.acquire(65536);
 * assert.equal(pool.stats().hits, 1);
 * ```
 */
export class BufferPool implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** The segment that its buffers are in. */
  readonly segment: Segment;
  readonly #membership: Membership;
  readonly #attachment: Attachment;
  /** The pool's number in native calls. Once it is closed here, `NO_POOL`. */
  #number = 0;
  readonly #sizeMax: number;
  readonly #providedSizes: readonly number[];
  readonly #acquirers: Condition;
  readonly #drainers: Condition;
  readonly #acquire: Operation<BufferRequest, Block, AcquireOptions>;
  readonly #kinds = new Map<string, number>();
  #stopTrimming: (() => void) | null = null;
  #drainCount = 0;
  #ownsSegment = false;

  /** Must directly follow the native open, because it reads that call's reply. */
  private constructor(key: typeof PRIVATE, segment: Segment, name: string, number: number, settings: Settings) {
    checkPrivate(key, "BufferPool");
    this.name = name;
    this.segment = segment;
    this.#attachment = attachmentOf(segment);
    this.#number = number | 0;
    const membership = this.#membership = new Membership(this.#attachment, `pool ${quote(name)}`);
    this.#sizeMax = Math.min(BLOCK_SIZE_MAX, settings.maxBytes);
    this.#providedSizes = settings.sizes.filter((size, index) => index === 0 || size <= settings.maxBytes / 8);
    this.#acquirers = membership.condition(reply[Reply.senders_wait_key], ACQUIRE);
    this.#drainers = membership.condition(reply[Reply.senders_wait_key], "drain");
    this.#acquire = new Operation(ACQUIRE_FORMS, (request, options) => this.#start(request, options), this.#acquirers);
    if (settings.trimInterval !== Infinity) this.#trimEvery(settings.trimInterval);
  }

  /** Joins the pool with this name, or creates it. It stays until removed. */
  static open(segment: Segment, name: string, options?: BufferPoolOptions & OpenOptions): BufferPool {
    const attachment = attachmentOf(segment);
    const bytes = encodeName(name);
    const given = checkPoolOptions(options);
    const create = creationOf(options);
    const action = `open pool ${quote(name)}`;
    const id = attachment.use(action);
    const fields = encodeSettings(given, native.shm_cpu_count());
    const number = checked(native.shm_pool_open(id, bytes, bytes.length, create, fields), action);
    const stored = decodeSettings(fields);
    const pool = new BufferPool(PRIVATE, segment, name, number, stored);
    const error = findContradiction(given, stored, action);
    if (error === null) return pool;
    pool.close();
    throw error;
  }

  /**
   * Creates a pool on a temporary segment of its own, which closes with it, buffers and all. The
   * segment's ceiling is 8 GiB, or twice `maxBytes` if that is more.
   */
  static create(options?: BufferPoolOptions): BufferPool {
    const given = checkPoolOptions(options);
    const wanted = Number.isFinite(given.maxBytes) ? 2 * given.maxBytes! : 0;
    const segment = Segment.temp({ size: Math.min(Math.max(wanted, OWN_SEGMENT_SIZE_MIN), SEGMENT_SIZE_MAX) });
    try {
      const pool = BufferPool.open(segment, "buffers", given);
      pool.#ownsSegment = true;
      return pool;
    } catch (error) {
      segment.close();
      throw error;
    }
  }

  /**
   * Deletes a pool and frees its idle buffers, and returns whether it was there. Those who have it
   * open get `CLOSED` for new requests. Buffers in use stay valid until released.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, "pool", name), Space.pool);
  }

  /**
   * A buffer of exactly `size` bytes, waiting while the pool is at its limit. Requests that wait on
   * this object are served in the order they were made.
   *
   * @throws {RangeError} If `size` alone is above `maxBytes`.
   * @throws {ShmError} `OUT_OF_MEMORY` if the segment is full, `CLOSED` if the pool is draining.
   */
  acquire(size: number, options?: AcquireOptions & WaitOptions): Promise<Block> {
    const answer = this.#acquirers.first === null ? this.#ask(size, options, ACQUIRE_FORMS.promise) : 0;
    return answer > 0
      ? blocks.ready(blocks.allocated(this.#attachment, answer, size + 0))
      : this.#acquire.promise({ size, answer, isTry: false }, options);
  }

  /** As `acquire`, but blocks the thread. No signal handler can run meanwhile. */
  acquireSync(size: number, options?: AcquireOptions & SyncWaitOptions): Block {
    const answer = this.#ask(size, options, ACQUIRE_FORMS.sync);
    return answer > 0
      ? blocks.allocated(this.#attachment, answer, size + 0)
      : this.#acquire.sync({ size, answer, isTry: false }, options);
  }

  /** As `acquire`, but returns `null` at once if the pool is at its limit or the segment is full. */
  tryAcquire(size: number, options?: AcquireOptions): Block | null {
    const answer = this.#ask(size, options, ACQUIRE_FORMS.try);
    return answer > 0
      ? blocks.allocated(this.#attachment, answer, size + 0)
      : this.#acquire.try({ size, answer, isTry: true }, options);
  }

  /**
   * The short path: the library's answer to a request without options, or 0. The library checks the size's range, and
   * that the pool and the segment are open. All else is left to `#start`, because V8 stops inlining a hot method once it
   * has taken in a certain amount of code.
   */
  #ask(size: number, options: AcquireOptions | undefined, known: KnownOptions): number {
    const kind = options === undefined ? 0 : this.#knownKind(options, known);
    return kind >= 0 && Number.isInteger(size)
      ? native.shm_pool_acquire(this.#attachment.id, this.#number, size, kind)
      : 0;
  }

  /** -1 if the options are invalid, or name a kind that this object has not used yet. */
  #knownKind(options: AcquireOptions, known: KnownOptions): number {
    if (!areValid(options as WaitOptions, known)) return -1;
    return options.kind === undefined ? 0 : this.#kinds.get(options.kind) ?? -1;
  }

  #start(request: BufferRequest, options: AcquireOptions | undefined): Acquisition {
    const kind = this.#check(request.size, options);
    return new Acquisition(this.#membership, this.#number, this.#acquirers, request, kind);
  }

  /** Up to `count` buffers: as many as `tryAcquire` would give. */
  tryAcquireMany(count: number, size: number, options?: AcquireOptions): Block[] {
    checkInteger("count", count, 0, Number.MAX_SAFE_INTEGER);
    checkOptions(options, ACQUIRE_FORMS.try);
    this.#check(size, options);
    const buffers: Block[] = [];
    try {
      while (buffers.length < count) {
        const buffer = this.tryAcquire(size, options);
        if (buffer === null) break;
        buffers.push(buffer);
      }
      return buffers;
    } catch (error) {
      for (const buffer of buffers) buffer.release();
      throw error;
    }
  }

  /**
   * Makes the pool a `BytesProvider`: returns a whole buffer of the size class nearest to `size`. If the pool has
   * `maxBytes`, it uses only classes of at most an eighth of that, where there are any, so that little of the limit
   * goes unused.
   *
   * @throws {ShmError} `EXHAUSTED` if the pool is at its limit, `OUT_OF_MEMORY` if the segment is full.
   */
  provide(size: number): Block {
    size = this.#classFor(size);
    const answer = this.#ask(size, undefined, ACQUIRE_FORMS.try);
    if (answer > 0) return blocks.allocated(this.#attachment, answer, size + 0);
    const buffer = this.#acquire.try({ size, answer, isTry: false });
    if (buffer !== null) return buffer;
    throw new ShmError(
      "EXHAUSTED",
      `Cannot ${this.#acquirers.action}: it is at its limit. Release views, or await a BytesBuf's waitForCapacity() first`,
    );
  }

  /** As `provide`, but waits as `acquire` does. */
  async provideWhenFree(size: number, options?: WaitOptions): Promise<Block> {
    return await this.acquire(this.#classFor(size), options);
  }

  #classFor(size: number): number {
    checkInteger("size", size, 0, BLOCK_SIZE_MAX);
    const sizes = this.#providedSizes;
    let index = 0;
    while (index < sizes.length - 1 && sizes[index] < size) index++;
    return Math.min(sizes[index], this.#sizeMax);
  }

  /** Checks a request and returns the number of its kind. */
  #check(size: number, options: AcquireOptions | undefined): number {
    checkInteger("size", size, 0, this.#sizeMax);
    const kind = options === undefined ? 0 : this.#kindNumber(options);
    this.#membership.use(ACQUIRE);
    return kind;
  }

  #kindNumber(options: AcquireOptions): number {
    const { kind } = options;
    if (kind === undefined) return 0;
    let number = this.#kinds.get(kind);
    if (number !== undefined) return number;
    const bytes = encodeName(kind, "kind");
    const action = `${this.#acquirers.action} as ${quote(kind)}`;
    number = checked(native.shm_pool_kind(this.#membership.use(ACQUIRE), this.#number, bytes, bytes.length), action) |
      0;
    this.#kinds.set(kind, number);
    return number;
  }

  /**
   * Makes a buffer an ordinary block, with no copy, and returns the same Block. It no longer counts against
   * the limits or in `stats()`, and `drain()` does not wait for it. Any holder may do this, in any process,
   * and a slice detaches its whole buffer. A second call does nothing.
   *
   * The block is still yours to release, and still ends with its segment: for a pool from `create`, with
   * the pool.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { BufferPool } from "shmpool";
   *
   * using pool = BufferPool.create({ maxBuffers: 1 });
   * using keyframe = pool.detach(await pool.acquire(65536));
   * using next = await pool.acquire(65536);
   * assert.equal(pool.stats().inUse, 1);
   * ```
   *
   * @throws {TypeError} If the block did not come from this pool.
   */
  detach(block: Block): Block {
    const id = this.#membership.use("detach a buffer from");
    const action = this.#membership.action("detach a buffer from");
    blocks.check(block, this.#attachment, action);
    const status = native.shm_pool_detach(id, this.#number, block.handle);
    if (status === Status.BadArgument) {
      throw new TypeError(`Cannot ${action}: block ${block.handle} did not come from it. Ask the pool that gave it`);
    }
    checked(status, action);
    return block;
  }

  /** Gives the idle buffers back to the system. Returns the bytes. */
  trim(): number {
    return this.#membership.check(native.shm_pool_trim(this.#membership.use("trim"), this.#number, -1), "trim");
  }

  #trimEvery(interval: number): void {
    let since = native.shm_pool_time(this.#attachment.id, this.#number);
    const timer = setInterval(() => {
      native.shm_pool_trim(this.#attachment.id, this.#number, since);
      since = native.shm_pool_time(this.#attachment.id, this.#number);
    }, interval);
    unrefTimer(timer);
    const stop = this.#stopTrimming = () => {
      clearInterval(timer);
      this.#attachment.cleanups.delete(stop);
    };
    this.#attachment.cleanups.add(stop);
  }

  /** Counts the pool's buffers. It looks at each, so keep it off hot paths. */
  stats(): BufferPoolStats {
    const id = this.#membership.use("measure");
    const action = this.#membership.action("measure");
    const bytesByKind = new Float64Array(KIND_COUNT_MAX + 1);
    checked(native.shm_pool_stats(id, this.#number, bytesByKind), action);
    const totals = {
      inUse: reply[Reply.blocks],
      inUseBytes: reply[Reply.used],
      idle: reply[Reply.idle_buffers],
      idleBytes: reply[Reply.idle_bytes],
      hits: reply[Reply.hits],
      misses: reply[Reply.misses],
    };
    const name = new Uint8Array(NAME_LENGTH_MAX);
    const kinds = [...bytesByKind.entries()].filter(([kind, bytes]) => kind > 0 && bytes > 0).map(([kind, bytes]) => {
      const length = checked(native.shm_pool_kind_name(id, this.#number, kind, name, name.length), action);
      return [decoder.decode(name.subarray(0, length)), bytes] as const;
    });
    return { ...totals, kinds: Object.fromEntries(kinds) };
  }

  /**
   * Refuses new requests with `CLOSED`, from every process, and resolves once all buffers are back.
   * The refusal lasts until this object is closed, or is lifted if the wait fails or is cancelled.
   */
  async drain(options?: WaitOptions): Promise<void> {
    checkWaitOptions(options);
    const membership = this.#membership;
    const id = membership.use("drain");
    const attempt = (): void | NotYet => {
      if (membership.check(native.shm_pool_in_use(id, this.#number), "drain") !== 0) return NOT_YET;
    };
    this.#setDraining(true);
    try {
      if (attempt() === NOT_YET) await this.#drainers.wait(attempt, options);
    } catch (error) {
      if (!membership.closed && !this.#attachment.closed) this.#setDraining(false);
      throw error;
    }
  }

  #setDraining(draining: boolean): void {
    this.#drainCount += draining ? 1 : -1;
    native.shm_pool_set_draining(this.#attachment.id, this.#number, Number(draining));
  }

  /** Leaves the pool and rejects this object's waits. Its buffers stay valid. A second call does nothing. */
  close(): void {
    this.#membership.leave((id, reference) => {
      this.#stopTrimming?.();
      while (this.#drainCount > 0) this.#setDraining(false);
      native.shm_pool_close(id, this.#number, reference);
      this.#number = NO_POOL;
      if (this.#ownsSegment) this.segment.close();
    });
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(BufferPool.prototype, "BufferPool", ["name"], (pool) => {
  const { inUse, inUseBytes, idle, idleBytes } = pool.stats();
  return { inUse, inUseBytes, idle, idleBytes };
});
