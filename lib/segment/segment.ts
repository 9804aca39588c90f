import {
  type BinaryData,
  checkBoolean,
  checkData,
  checkHandle,
  checkInteger,
  encodeName,
  encoder,
  lengthOf,
  wrongType,
} from "../arguments.ts";
import { encodeValue } from "../encoding/mod.ts";
import { quote, SCOPE_ENDED, ShmError } from "../errors.ts";
import { inDirectory } from "../ffi/directory.ts";
import { load, native, reply } from "../ffi/native.ts";
import { checked, failure, isOutOfMemory } from "../ffi/status.ts";
import { ALIGNMENT_MAX, BLOCK_SIZE_MAX, Reply, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { Operation } from "../waiting/operation.ts";
import type { SyncWaitOptions, WaitOptions } from "../waiting/options.ts";
import type { Attachment } from "./attachment.ts";
import { type Block, blocks, type Handle } from "./block.ts";
import {
  type BlockInfo,
  listBlocks,
  listSegments,
  type SegmentInfo,
  type SegmentStats,
  segmentStats,
  verifySegment,
} from "./inspection.ts";
import { checkMode } from "./locks.ts";
import { lookupOrCreate } from "./lookup_or_create.ts";
import { NAMED_LOCK_FORMS, type NamedGuard, type NamedLockOptions, NamedLockRequest } from "./named_lock.ts";
import { listNames, type NameInfo } from "./names.ts";
import {
  attach,
  attachTemporary,
  checkDirectoryOptions,
  type DirectoryOptions,
  type Opened,
  type SegmentOptions,
} from "./opening.ts";
import { Raw, type RawAllocator } from "./raw.ts";

/** Options of `Segment.alloc`. */
export interface AllocOptions {
  /** A power of two up to 2 MiB. Default: 16. */
  align?: number;
  /** With `false`, the block holds whatever was there before. Default: `true`. */
  zero?: boolean;
}

const ALLOC_OPTIONS = knownOptions<AllocOptions>("Segment.alloc", { align: true, zero: true });
const CLOSE_OPTIONS = knownOptions<OptionsOf<Segment["close"]>>("Segment.close", { requeue: true });
const PUBLISH_OPTIONS = knownOptions<OptionsOf<Segment["publish"]>>("Segment.publish", { replace: true });

const ALIGNMENT_DEFAULT = 16;
const NOT_ZEROED: AllocOptions = { zero: false };

/** Gives the rest of the library a segment's attachment. Throws unless the value is a Segment. */
export let attachmentOf: (segment: Segment) => Attachment;

/**
 * One attachment to a named region of shared memory. Each process or Worker opens its own. What an
 * attachment holds is released when it closes, when its thread or process ends, or after it is killed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment } from "shmpool";
 *
 * using writer = Segment.temp();
 * using config = writer.allocFrom('{"port":8080}');
 * writer.publish("config", config);
 *
 * using reader = Segment.open(writer.name, { create: false });
 * using found = reader.lookup("config");
 * assert.equal(JSON.parse(found!.text()).port, 8080);
 * ```
 */
export class Segment implements Disposable {
  /** The name that other processes open it by. */
  readonly name: string;
  /** The most bytes that its blocks can take. */
  readonly size: number;
  /** Whether this call to `open` made the segment. */
  readonly created: boolean;
  /** A lower-level allocator, which deals in bare handles and makes no object for each block. */
  readonly raw: RawAllocator;
  readonly #attachment: Attachment;
  readonly #lock = new Operation(
    NAMED_LOCK_FORMS,
    (name: string, options?: NamedLockOptions) => new NamedLockRequest(this.#attachment, name, checkMode(options)),
  );

  private constructor(key: typeof PRIVATE, opened: Opened) {
    checkPrivate(key, "Segment");
    const { attachment, size, created } = opened;
    this.name = attachment.name;
    this.size = size;
    this.created = created;
    this.raw = new Raw(attachment, size);
    this.#attachment = attachment;
  }

  static {
    attachmentOf = (segment) => {
      if (typeof segment === "object" && segment !== null && #attachment in segment) return segment.#attachment;
      throw wrongType("segment", "a Segment", segment);
    };
  }

  /** Joins the segment with this name, or creates it. Of many that race, exactly one creates it. */
  static open(name: string, options?: SegmentOptions): Segment {
    return new Segment(PRIVATE, attach(name, options));
  }

  /**
   * Creates a segment under a fresh, unguessable name. A thread's first call also removes this user's temporary
   * segments whose processes were all killed, unless they have `keep`.
   */
  static temp(options?: SegmentOptions): Segment {
    return new Segment(PRIVATE, attachTemporary(options));
  }

  /** The segments that this user can read, sorted by name. Listing them changes nothing. */
  static list(options?: DirectoryOptions): SegmentInfo[] {
    return inDirectory(checkDirectoryOptions(options, "list"), listSegments);
  }

  /**
   * Removes a segment's name, and returns whether it was there. Those who have the segment open keep using it, and its
   * memory is freed when the last of them closes. The next `open` makes a new one.
   */
  static unlink(name: string, options?: DirectoryOptions): boolean {
    const bytes = encodeName(name);
    load();
    const unlink = (): number => checked(native.shm_unlink(bytes, bytes.length), `unlink segment ${quote(name)}`);
    // Programs pass this method to `forEach`, which gives an index as the second argument.
    return inDirectory(typeof options === "number" ? undefined : checkDirectoryOptions(options, "unlink"), unlink) ===
      1;
  }

  /**
   * Allocates a block of 0 bytes to 4 GiB.
   *
   * @throws {ShmError} `OUT_OF_MEMORY`.
   */
  alloc(size: number, options?: AllocOptions): Block {
    const handle = this.#allocate(size, options);
    if (handle < 0) throw failure(handle, allocating(this.#attachment, size));
    return blocks.allocated(this.#attachment, handle, size + 0);
  }

  /** As `alloc`, but returns `null` when there is no room. */
  tryAlloc(size: number, options?: AllocOptions): Block | null {
    const handle = this.#allocate(size, options);
    if (handle > 0) return blocks.allocated(this.#attachment, handle, size + 0);
    if (isOutOfMemory(handle)) return null;
    throw failure(handle, allocating(this.#attachment, size));
  }

  #allocate(size: number, options: AllocOptions | undefined): number {
    checkInteger("size", size, 0, BLOCK_SIZE_MAX);
    if (options === undefined) return native.shm_alloc(this.#attachment.use("allocate"), size, ALIGNMENT_DEFAULT, 1);
    checkOptions(options, ALLOC_OPTIONS);
    const { align = ALIGNMENT_DEFAULT } = options;
    checkInteger("align", align, 1, ALIGNMENT_MAX);
    if ((align & (align - 1)) !== 0) throw new RangeError(`align must be a power of two, but is ${align}`);
    const zero = checkBoolean("zero", options.zero) === false ? 0 : 1;
    return native.shm_alloc(this.#attachment.use("allocate"), size, Math.max(align, ALIGNMENT_DEFAULT), zero);
  }

  /** Allocates a block with a copy of the bytes, or of the string as UTF-8. */
  allocFrom(data: BinaryData | string): Block {
    return copyIn(this.#attachment, data);
  }

  /**
   * Allocates a block with an encoded copy of a value, which `Block.readValue` gives back in any process.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Segment } from "shmpool";
   *
   * using segment = Segment.temp();
   * using block = segment.allocValue({ ports: new Set([80, 443]) });
   * assert.deepEqual(block.readValue(), { ports: new Set([80, 443]) });
   * ```
   *
   * @throws {TypeError} With the path to what would not come back equal, such as a function or an instance of a class.
   * @throws {RangeError} If it is nested more than 256 deep or takes more than 64 MiB.
   * @throws {ShmError} `OUT_OF_MEMORY`.
   */
  allocValue(value: unknown): Block {
    return copyIn(this.#attachment, encodeValue(value));
  }

  /** Makes the segment a `BytesProvider`: a block of `size` bytes that is not zeroed. */
  provide(size: number): Block {
    return this.alloc(size, NOT_ZEROED);
  }

  /**
   * One more reference to a live block.
   *
   * @throws {ShmError} `STALE_HANDLE`.
   */
  retain(handle: Handle): Block {
    return this.tryRetain(handle) ?? raise(failure(Status.StaleHandle, `retain block ${handle}`));
  }

  /**
   * As `retain`, but returns `null` if the block is gone. This makes a bare handle a weak reference.
   *
   * Handles are eventually reused: once the block's memory has been reused 2^27 times (2^21 times in a segment of 64
   * GiB), an old handle names whichever block is there then. The memory is left unused for a minute in each such cycle,
   * so a handle is safe for a minute after its block is freed, unless the segment runs full or is trimmed. To be sure
   * for longer, put an id in the block and compare it.
   */
  tryRetain(handle: Handle): Block | null {
    checkHandle(handle);
    const result = native.shm_retain(this.#attachment.use("retain a block"), handle);
    if (result > 0) return blocks.referenced(this.#attachment, result);
    return result === Status.StaleHandle ? null : raise(failure(result, `retain block ${handle}`));
  }

  /**
   * Takes the reference that `Block.transfer` parked, by the handle that it returned. Each transfer is adopted exactly once.
   *
   * @throws {ShmError} `STALE_HANDLE`.
   */
  adopt(handle: Handle): Block {
    checkHandle(handle);
    const result = native.shm_adopt(this.#attachment.use("adopt a block"), handle);
    if (result > 0) return blocks.referenced(this.#attachment, result);
    const isAmbiguous = result === Status.AlreadyExists;
    if (result !== Status.StaleHandle && !isAmbiguous) throw failure(result, `adopt block ${handle}`);
    const reason = isAmbiguous
      ? "several of its ranges were transferred, and this handle does not say which is meant"
      : "it was adopted already, has expired or was never transferred";
    throw new ShmError(
      "STALE_HANDLE",
      `Cannot adopt block ${handle}: ${reason}. ` +
        "Pass the handle that transfer() returned, or to share a block that someone holds, use retain()",
    );
  }

  /**
   * Gives a block or slice a name, which holds a reference of its own until it is unpublished. A block that already has
   * the name is replaced atomically; with `replace: false` the call throws `ALREADY_EXISTS` instead.
   */
  publish(name: string, block: Block, options?: { replace?: boolean }): void {
    const bytes = encodeName(name);
    checkOptions(options, PUBLISH_OPTIONS);
    const replace = checkBoolean("replace", options?.replace) ?? true;
    this.#attachment.use("publish a block");
    blocks.check(block, this.#attachment, "publish a block");
    const status = blocks.publish(block, bytes, replace);
    if (status < 0) throw failure(status, `publish ${quote(name)}`);
  }

  /** A new reference to what is published under the name, or `null`. */
  lookup(name: string): Block | null {
    const bytes = encodeName(name);
    const result = native.shm_lookup(this.#attachment.use("look up a name"), bytes, bytes.length);
    if (result > 0) return blocks.referenced(this.#attachment, result);
    return result === Status.NotFound ? null : raise(failure(result, `look up ${quote(name)}`));
  }

  /**
   * What is published under the name. If nothing is, one caller in all processes fills a new block of `size` zeros and
   * publishes it, while the others wait. If `fill` throws or its process dies, the next caller starts again from zeros.
   * The options limit the wait for another caller, and not your own `fill`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Segment } from "shmpool";
   *
   * using segment = Segment.temp();
   * using squares = await segment.lookupOrCreate("squares", 8000, (block) => {
   *   block.view(Float64Array).forEach((_, index, all) => all[index] = index ** 2);
   * });
   * assert.equal(squares.view(Float64Array)[12], 144);
   * ```
   *
   * @throws {ShmError} `INCOMPATIBLE` if the published block has another size.
   */
  lookupOrCreate(name: string, size: number, fill: (block: Block) => unknown, options?: WaitOptions): Promise<Block> {
    return lookupOrCreate(this, this.#attachment, name, size, fill, options);
  }

  /**
   * Locks a name against everyone who locks it in this segment, in any process, this one included. Locks are granted in
   * the order they were asked for, and are not re-entrant. A holder that dies unlocks, and the next guard has `recovered`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Segment } from "shmpool";
   *
   * using segment = Segment.temp();
   * using guard = await segment.lock("migration");
   * assert.equal(guard.recovered, false);
   * assert.equal(segment.tryLock("migration"), null);
   * ```
   */
  lock(name: string, options?: NamedLockOptions & WaitOptions): Promise<NamedGuard> {
    return this.#lock.promise(name, options);
  }

  /** As `lock`, but blocks the thread. No signal handler can run meanwhile. */
  lockSync(name: string, options?: NamedLockOptions & SyncWaitOptions): NamedGuard {
    return this.#lock.sync(name, options);
  }

  /** As `lock`, but returns `null` at once if someone holds the name or waits for it. */
  tryLock(name: string, options?: NamedLockOptions): NamedGuard | null {
    return this.#lock.try(name, options);
  }

  /** Removes a name and its reference, and returns whether it was there. */
  unpublish(name: string): boolean {
    const bytes = encodeName(name);
    const result = native.shm_unpublish(this.#attachment.use("unpublish a name"), bytes, bytes.length);
    return result >= 0 ? result === 1 : raise(failure(result, `unpublish ${quote(name)}`));
  }

  /**
   * The structures and published blocks that the segment has, by type and then by name. One that comes, goes or is
   * replaced during the call may be missing. It looks at all of the bookkeeping, so keep it off hot paths.
   */
  names(): NameInfo[] {
    return listNames(this.#attachment);
  }

  /** The live blocks and who holds each. Blocks that come or go during the call may be missing. */
  blocks(): Iterable<BlockInfo> {
    return listBlocks(this.#attachment);
  }

  /**
   * Commits memory ahead of need, until `bytes` of it are free for blocks. `trim()` undoes it.
   *
   * @throws {ShmError} `OUT_OF_MEMORY`.
   */
  reserve(bytes: number): void {
    checkInteger("bytes", bytes, 0, Number.MAX_SAFE_INTEGER);
    const action = `reserve ${bytes} bytes in segment ${quote(this.name)}`;
    checked(native.shm_reserve(this.#attachment.use(action), bytes), action);
  }

  /** Gives unused memory, the idle buffers of pools included, back to the system. Returns the bytes. */
  trim(): number {
    this.#attachment.views.shrink();
    return checked(native.shm_trim(this.#attachment.use("trim")), "trim");
  }

  /** Counts what is in the segment. It looks at every block, so keep it off hot paths. */
  stats(): SegmentStats {
    return segmentStats(this.#attachment, this.size);
  }

  /**
   * Releases what dead attachments held, and returns how many there were and how many blocks that freed. Recovery also
   * runs by itself: on open, before a request is refused, and while a call waits.
   */
  recover(): { attachments: number; blocks: number } {
    checked(native.shm_recover(this.#attachment.use("recover")), "recover");
    return { attachments: reply[Reply.attachments], blocks: reply[Reply.blocks] };
  }

  /**
   * Checks the segment and describes each broken invariant. The result is empty when the segment is sound. Sums across
   * the segment, such as counts of references, are checked only if no peer is in the middle of changing one.
   */
  verify(): string[] {
    return verifySegment(this.#attachment);
  }

  /**
   * Releases all that this attachment holds, and rejects its waits. A second call does nothing.
   *
   * Unreleased messages from channels with `redeliver` count as done, and dropping one that way gives a warning unless
   * `requeue` is given. With `requeue: true` they are redelivered instead, as they are at an exit.
   */
  close(options?: { requeue?: boolean }): void {
    // When `close` is used as a listener or a callback, its argument may be a signal's name, an exit status or an
    // event.
    const given = typeof options === "object" && options !== null ? options : undefined;
    checkOptions(given, CLOSE_OPTIONS);
    this.#attachment.close(checkBoolean("requeue", given?.requeue));
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    if (!this.#attachment.closed) this.#attachment.whyClosed = SCOPE_ENDED;
    this.close();
  }
}

printAs(Segment.prototype, "Segment", ["name", "size"], (segment) => {
  const { blocks, used, committed, attachments } = segment.stats();
  return { blocks, used, committed, attachments };
});

function raise(error: Error): never {
  throw error;
}

function allocating(attachment: Attachment, size: number): string {
  return `allocate ${size} bytes in segment ${quote(attachment.name)}`;
}

/** A new block with a copy of the data. */
export function copyIn(attachment: Attachment, data: BinaryData | string): Block {
  const bytes = typeof data === "string" ? encoder.encode(data) : checkData("data", data, "a string");
  const size: number = checkInteger("The length of data", lengthOf(bytes), 0, BLOCK_SIZE_MAX);
  const handle = native.shm_alloc(attachment.use("allocate"), size, ALIGNMENT_DEFAULT, 0);
  if (handle < 0) throw failure(handle, allocating(attachment, size));
  const block = blocks.allocated(attachment, handle, size);
  if (size > 0) block.bytes.set(bytes);
  return block;
}
