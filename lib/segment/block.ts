import { checkDuration, checkInteger, decodeShared, wrongType } from "../arguments.ts";
import { compareBy } from "../comparing.ts";
import { closed } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, failure } from "../ffi/status.ts";
import { Reply, Sending, Status } from "../ffi/symbols.ts";
import { IS_UNDER_TEST } from "../ffi/test_runner.ts";
import { codecOf } from "../layout/codec.ts";
import { fixedNodeOf, type Infer, type Layout } from "../layout/layout.ts";
import type { Node } from "../layout/node.ts";
import { directViewClassOf, type Placed, viewClassOf } from "../layout/views.ts";
import { checkOptions, knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { keepSpecimen } from "../specimens.ts";
import { checkWaitOptions, SYNC_WAIT_OPTIONS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import type { Attempt, WaitLine } from "../waiting/waits.ts";
import type { Attachment } from "./attachment.ts";
import { type Guard, LOCK_SYNC_OPTIONS, type LockOptions, LockRequest, TRY_LOCK_OPTIONS } from "./locks.ts";
import { drop, requeue, type Share, shareOf } from "./shares.ts";
import { ANY_STATE, checkState, stateLine, swapState, transitionFailure } from "./states.ts";
import { NO_BYTES, Slot, small } from "./views.ts";

/** Names one block for its lifetime, in every process. A positive safe integer: it survives JSON. */
export type Handle = number;

/** A typed array class such as `Float64Array`, or `DataView`. */
export interface TypedArrayConstructor<T> {
  /** Makes a view of `length` elements. */
  new (buffer: ArrayBuffer, byteOffset: number, length: number): T;
  /** Absent for `DataView`. */
  readonly BYTES_PER_ELEMENT?: number;
}

/** As a block's start: it is no slice, and shows all that the block's size says. */
const WHOLE = -1;

const TRANSFER_OPTIONS = knownOptions<OptionsOf<Block["transfer"]>>("Block.transfer", { ttl: true });

/** What only some Blocks need. Apart from them, because the cost of making a Block grows with its size. */
interface Tie {
  readonly share: Share;
  readonly start: number;
  /** The view last made, which may have been detached. */
  bytes: Uint8Array<ArrayBuffer>;
}

/** What segments, pools and channels may do with blocks, and users may not. */
interface BlockInternals {
  specimen(): Block;
  /** The block that a native allocation has just returned. */
  allocated(attachment: Attachment, handle: Handle, size: number): Block;
  /** The block that a native retain, lookup, adopt or receive has just returned. */
  referenced(attachment: Attachment, handle: Handle): Block;
  /** Throws unless the value is an unreleased block of this attachment. */
  check(value: Block, attachment: Attachment, action: string): void;
  /** Returns the native status. The block is released if it was sent. `flags` are of `Sending`. */
  send(block: Block, ring: number, action: string, flags?: number): number;
  /** Sends a block of this attachment that has no tie. False leaves it, and any error, to `send`. */
  sendPlain(block: object, attachment: Attachment, ring: number): boolean;
  /** As `Waits.ready`. */
  ready(block: Block): Promise<Block>;
  isReleased(block: Block): boolean;
  /** Throws if the block is released. */
  belongsTo(block: Block, attachment: Attachment, action: string): boolean;
  /** Whether no clone or slice shares its native reference. */
  isAlone(block: Block): boolean;
  /** Marks a block released whose reference native code has taken over. */
  forget(block: Block): void;
  /** Runs once the block and all its clones and slices here are released, sent or transferred. */
  onRelease(block: Block, callback: () => void): void;
  /** Makes a block the copy of a redeliverable message, which has the reference `original`. */
  standFor(block: Block, original: number, deliveries: number): void;
  /** Returns the native status. */
  publish(block: Block, name: Uint8Array, replace: boolean): number;
}

export let blocks: BlockInternals;

/**
 * One reference to a block of shared memory. The last reference anywhere frees the block.
 *
 * After `release()` only `handle`, `size`, `offset` and `deliveries` may be read. Views made earlier
 * cannot crash the process, but they show whichever block has the memory next: do not use them.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using block = segment.allocFrom("hello world");
 * using word = block.slice(6);
 * word.bytes[0] = "W".charCodeAt(0);
 * assert.equal(block.text(), "hello World");
 * ```
 */
export class Block implements Disposable {
  // The hot members are kept short and leave what is rare to others, because V8 stops inlining once it has
  // taken in a certain amount of code.

  /** Null once released. */
  #attachment: Attachment | null;
  readonly #handle: Handle;
  readonly #slot: Slot;
  #size = 0;
  /** Null for a whole block that is alone on the block's own reference, its handle, and that nothing watches. */
  #tie: Tie | null = null;

  private constructor(attachment: Attachment, handle: Handle, slot: Slot, size: number) {
    this.#attachment = attachment;
    this.#handle = handle;
    this.#slot = slot;
    this.#size = size;
    if (showContents !== null) showContents(this);
  }

  static #tied(attachment: Attachment, handle: Handle, slot: Slot, start: number, size: number, share: Share): Block {
    const { leaks } = attachment;
    // When checked, each block has a buffer of its own, so that releasing can detach it.
    const block = new Block(attachment, handle, leaks === null ? slot : new Slot(slot.offset, slot.capacity), size);
    block.#tie = { share, start, bytes: start === WHOLE ? block.#slot.bytes : NO_BYTES };
    leaks?.track(block, block.#slot);
    return block;
  }

  static #linked(attachment: Attachment, handle: Handle, slot: Slot): Block {
    if (reply[Reply.reference] === handle) return Block.#checked(attachment, handle, slot, small(reply[Reply.size]));
    const share = shareOf(reply[Reply.reference], reply[Reply.deliveries]);
    const start = reply[Reply.is_slice] === 0 ? WHOLE : small(reply[Reply.start]);
    return Block.#tied(attachment, handle, slot, start, small(reply[Reply.size]), share);
  }

  static #checked(attachment: Attachment, handle: Handle, slot: Slot, size: number): Block {
    return Block.#tied(attachment, handle, slot, WHOLE, size, shareOf(handle, 1));
  }

  static {
    blocks = {
      specimen: () => new Block({} as Attachment, 2 ** 52, new Slot(-1, 0), 0),
      allocated(attachment, handle, size) {
        const slot = attachment.views.answered();
        return attachment.leaks === null
          ? new Block(attachment, handle, slot, size)
          : Block.#checked(attachment, handle, slot, size);
      },
      referenced(attachment, handle) {
        const slot = attachment.views.answered();
        return reply[Reply.reference] === handle && attachment.leaks === null
          ? new Block(attachment, handle, slot, small(reply[Reply.size]))
          : Block.#linked(attachment, handle, slot);
      },
      check(value, attachment, action) {
        if (typeof value !== "object" || value === null || !(#handle in value)) {
          throw wrongType("block", "a Block", value);
        }
        if (value.#use(action) !== attachment) {
          throw new TypeError(`Cannot ${action}: the block came from another Segment. Use retain() or allocFrom()`);
        }
      },
      isReleased: (block) => block.#attachment === null,
      belongsTo: (block, attachment, action) => block.#use(action) === attachment,
      isAlone: (block) => (block.#share?.count ?? 1) === 1,
      forget: (block) => void block.#leave(block.#attachment!),
      onRelease: (block, callback) => void (block.#shared().onRelease = callback),
      standFor: (block, original, deliveries) => void Object.assign(block.#shared(), { original, deliveries }),
      send(block, ring, action, flags = 0) {
        // Its owner may have released it while the send waited.
        const attachment = block.#use(action);
        const { reference, count } = block.#share ?? { reference: block.#handle, count: 1 };
        const status = native.shm_channel_send(
          attachment.id,
          ring,
          reference,
          block.#handle,
          block.offset,
          block.#length(),
          count > 1 ? flags | Sending.keep : flags,
        );
        if (status === 0) block.#leave(attachment);
        return status;
      },
      sendPlain(block, attachment, ring) {
        if (!(#handle in block) || block.#attachment !== attachment || block.#tie !== null) return false;
        if (native.shm_channel_send_whole(attachment.id, ring, block.#handle) !== 0) return false;
        block.#attachment = null;
        return true;
      },
      // Reading a field tells V8 the class, which spares the promise a search for a `then`.
      ready: (block) => timeslice.admits() && block.#size >= 0 ? Promise.resolve(block) : timeslice.holdBack(block),
      publish(block, name, replace) {
        const id = block.#attachment!.id;
        return native.shm_publish(id, name, name.length, block.#handle, block.offset, block.#length(), Number(replace));
      },
    };
  }

  /** Names the block in every process. A slice has the handle of its block. */
  get handle(): Handle {
    return this.#handle;
  }

  /** In bytes. */
  get size(): number {
    return this.#size;
  }

  /** Where a slice starts within its block; 0 otherwise. */
  get offset(): number {
    return this.#start === WHOLE ? 0 : this.#start;
  }

  /** 1, or more for a message that a channel delivers again because earlier receivers died or requeued it. */
  get deliveries(): number {
    return this.#share?.deliveries ?? 1;
  }

  /** The contents, with no copy. The ArrayBuffer may be longer, but reaches no other block. */
  get bytes(): Uint8Array<ArrayBuffer> {
    // A view that has been detached has no length.
    const { bytes } = this.#tie ?? this.#slot;
    return bytes.length === this.#size && this.#size !== 0 && this.#attachment?.closed === false
      ? bytes
      : this.#makeBytes();
  }

  #makeBytes(): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(this.#use("read a block").views.buffer(this.#slot), this.offset, this.#size);
    if (this.#start === WHOLE) this.#slot.bytes = bytes;
    if (this.#tie !== null) this.#tie.bytes = bytes;
    return bytes;
  }

  /**
   * The contents as a typed array or `DataView`, with no copy.
   *
   * @throws {RangeError} If the offset or size is not a multiple of the element size.
   */
  view<T>(type: TypedArrayConstructor<T>): T {
    const attachment = this.#use("view a block");
    const isView = typeof type === "function" && (type === DataView as unknown || type.BYTES_PER_ELEMENT !== undefined);
    if (!isView) throw wrongType("type", "a typed array class or DataView", type);
    const width = type.BYTES_PER_ELEMENT ?? 1;
    if (this.offset % width !== 0 || this.#size % width !== 0) {
      throw new RangeError(
        `Cannot view ${this.#size} bytes at offset ${this.offset}: both must be multiples of ${width}. Slice it first`,
      );
    }
    return new type(attachment.views.buffer(this.#slot), this.offset, this.#size / width);
  }

  /**
   * The value that starts `offset` bytes in (default: 0), with fields that read and write the memory
   * itself. Like `bytes`, the view must not be used after `release()`.
   *
   * @throws {RangeError} If the value would be misaligned or reach past the end.
   */
  as<L extends Layout>(layout: L, offset = 0): Placed<L> {
    const node = fixedNodeOf(layout);
    const data = this.#dataFor(node, offset);
    if (this.offset + offset !== 0) return new (viewClassOf(node))(data, this.offset + offset) as Placed<L>;
    const slot = this.#slot;
    if (slot.placed?.node !== node || slot.placed.data !== data) {
      slot.placed = { node, data, view: new (directViewClassOf(node))(data, 0) };
    }
    return slot.placed.view as Placed<L>;
  }

  /** A copy of the value that starts `offset` bytes in. */
  read<L extends Layout>(layout: L, offset = 0): Infer<L> {
    const node = fixedNodeOf(layout);
    return codecOf(node).read(this.#dataFor(node, offset), this.offset + offset);
  }

  /** Writes a whole value `offset` bytes in. If any part of it does not fit, nothing is written. */
  write<L extends Layout>(layout: L, value: Infer<L>, offset = 0): void {
    const node = fixedNodeOf(layout);
    codecOf(node).write(this.#dataFor(node, offset), this.offset + offset, value, "value");
  }

  #dataFor({ size, align }: Node, offset: number): DataView {
    const attachment = this.#use("view a block");
    checkInteger("offset", offset, 0, this.#size);
    if (offset + size <= this.#size && (this.offset + offset) % align === 0) return attachment.views.data(this.#slot);
    const fault = offset + size > this.#size
      ? `it has only ${this.#size} bytes`
      : `that is byte ${this.offset + offset} of the whole block, and must be a multiple of ${align}`;
    throw new RangeError(
      `Cannot place a layout of ${size} bytes at offset ${offset} of block ${this.#handle}: ${fault}`,
    );
  }

  /** The contents decoded as UTF-8. Invalid bytes become U+FFFD. */
  text(): string {
    return decodeShared(this.bytes);
  }

  /**
   * Shrinks the block, as after a short read. References made afterwards, in any process, have the
   * new size; those that exist keep theirs. On a slice it shrinks only the slice.
   */
  truncate(size: number): void {
    const { id } = this.#use("truncate a block");
    size = checkInteger("size", size, 0, this.#size);
    const status = this.#start === WHOLE ? native.shm_truncate(id, this.#handle, size) : 0;
    if (status === Status.BadArgument) {
      throw new RangeError(`Cannot truncate block ${this.#handle} to ${size} bytes: another holder made it smaller`);
    }
    checked(status, "truncate a block");
    this.#size = size;
  }

  /** A new reference to the bytes from `start` up to `end`. It keeps the whole block alive. */
  slice(start = 0, end: number = this.#size): Block {
    const attachment = this.#use("slice a block");
    start = checkInteger("start", start, 0, this.#size);
    end = checkInteger("end", end, start, this.#size);
    return this.#derive(attachment, this.offset + start, end - start);
  }

  /** A new reference to the same bytes, released on its own. */
  clone(): Block {
    return this.#derive(this.#use("clone a block"), this.#start, this.#size);
  }

  #derive(attachment: Attachment, start: number, size: number): Block {
    const share = this.#shared();
    share.count++;
    return Block.#tied(attachment, this.#handle, this.#slot, start, size, share);
  }

  #shared(): Share {
    return (this.#tie ??= { share: shareOf(this.#handle, 1), start: WHOLE, bytes: this.#slot.bytes }).share;
  }

  get #share(): Share | null {
    return this.#tie?.share ?? null;
  }

  get #start(): number {
    return this.#tie?.start ?? WHOLE;
  }

  /**
   * Gives up this reference and parks it for one `Segment.adopt`, in any process. It outlives this
   * attachment, until it is adopted or `ttl` milliseconds have passed (default: no limit).
   *
   * Pass on the handle that this returns. It is the block's, except where that could be mistaken for
   * another range of it: while such a range is parked, or once one has expired.
   */
  transfer(options?: { ttl?: number }): Handle {
    checkOptions(options, TRANSFER_OPTIONS);
    const ttl = Math.ceil(checkDuration("ttl", options?.ttl));
    const { id } = this.#use("transfer a block");
    const limit = ttl > Number.MAX_SAFE_INTEGER ? -1 : ttl;
    checked(native.shm_park(id, this.#handle, this.offset, this.#length(), limit), "transfer a block");
    const parked = reply[Reply.value];
    this.release();
    return parked;
  }

  /**
   * Keeps the memory from being reused or unmapped until `work` settles, whatever is released or
   * closed meanwhile. Use it for I/O that reads or fills the block. Settles as `work` does.
   */
  holdUntil<T>(work: Promise<T>): Promise<T> {
    if (typeof work?.then !== "function") throw wrongType("work", "a promise", work);
    const attachment = this.#use("hold a block");
    const share = this.#shared();
    share.count++;
    const unhold = attachment.hold(share);
    attachment.leaks?.pin(this.#slot);
    return Promise.resolve(work).finally(() => {
      attachment.leaks?.unpin(this.#slot);
      unhold(drop(share));
    });
  }

  /**
   * The lifecycle state, shared by all holders. It is 1 when fresh. Setting one of 0 to 48 throws
   * `RESERVED_STATE`; 49 to 2^32 - 1 are yours.
   */
  get state(): number {
    return checked(native.shm_state(this.#use("read a block's state").id, this.#handle), "read a block's state");
  }

  set state(next: number) {
    this.#swapState(ANY_STATE, next);
  }

  /**
   * Changes the state atomically, if it is `expected`.
   *
   * @throws {ShmError} `TRANSITION_FAILED`, with the state that was found as `actual`.
   */
  transition(expected: number, next: number): void {
    const actual = this.#swapState(checkState("expected", expected), next);
    if (actual !== expected) throw transitionFailure(this.#handle, expected, next, actual);
  }

  /** As `transition`, but returns whether it changed the state. */
  tryTransition(expected: number, next: number): boolean {
    return this.#swapState(checkState("expected", expected), next) === expected;
  }

  #swapState(expected: number, next: number): number {
    return swapState(this.#use("change a block's state"), this.#handle, expected, next);
  }

  /** Resolves once the block is in `state`. A state that comes and goes at once can be missed. */
  async waitFor(state: number, options?: WaitOptions): Promise<void> {
    checkWaitOptions(options);
    const [attachment, line, attempt] = this.#prepareWait(state);
    if (attempt()) return attachment.waits.ready(undefined);
    const byBlock = this.#shared().lines ??= new Map();
    const lines = byBlock.get(this) ?? new Set<WaitLine>();
    byBlock.set(this, lines.add(line));
    await attachment.waits.wait(line, attempt, options).finally(() => lines.delete(line));
  }

  /** As `waitFor`, but blocks the thread. No signal handler can run meanwhile. */
  waitForSync(state: number, options?: SyncWaitOptions): void {
    checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    const [attachment, line, attempt] = this.#prepareWait(state);
    attachment.waits.waitSync(line, attempt, options);
  }

  #prepareWait(state: number): [Attachment, WaitLine, Attempt<true>] {
    checkState("state", state);
    const action = `wait for state ${state} of block ${this.#handle}`;
    const attachment = this.#use(action);
    return [attachment, stateLine(attachment, this.#handle, state, action), () => this.state === state || undefined];
  }

  /**
   * Locks this block, or this slice's range of it, against other lockers in any process. Ranges that
   * overlap take turns in the order they were asked for. Locks are not re-entrant.
   *
   * @throws {ShmError} `POISONED` if a process died while it had part of the range locked exclusively.
   */
  lock(options?: LockOptions & WaitOptions): Promise<Guard> {
    return LockRequest.wait(() => this.#requestLock(options), options);
  }

  /** As `lock`, but blocks the thread. No signal handler can run meanwhile. */
  lockSync(options?: LockOptions & SyncWaitOptions): Guard {
    checkWaitOptions(options, LOCK_SYNC_OPTIONS);
    return this.#requestLock(options).waitSync(options);
  }

  /** As `lock`, but returns `null` at once if someone holds the range or waits for it. */
  tryLock(options?: LockOptions): Guard | null {
    checkOptions(options, TRY_LOCK_OPTIONS);
    return this.#requestLock(options).try();
  }

  #requestLock(options: LockOptions | undefined): LockRequest {
    return new LockRequest(this.#use("lock a block"), this, this.#length(), options);
  }

  /** Gives up this reference. A second call does nothing. */
  release(): void {
    const attachment = this.#attachment;
    if (attachment === null || this.#tie !== null) return this.#releaseShare();
    this.#attachment = null;
    const status = native.shm_release(attachment.id, this.#handle);
    if (status !== 0) checkRelease(status);
  }

  #releaseShare(): void {
    const attachment = this.#attachment;
    if (attachment === null || attachment.closed || !this.#leave(attachment)) return;
    checkRelease(native.shm_release(attachment.id, this.#share!.reference));
  }

  /**
   * Gives a message back to its channel unfinished, where `release()` would say that it is done. It is the next to be
   * received, with `deliveries` raised, even if the channel is full or has ended. This Block then counts as released.
   *
   * @throws {TypeError} Unless it came from a channel with `redeliver`.
   */
  requeue(): void {
    const attachment = this.#use("requeue a message");
    if (requeue(attachment.id, this.#handle, this.#shared())) this.release();
    else this.#leave(attachment);
  }

  /** Calls `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  /** Marks this Block released. True if it was the last on its native reference. */
  #leave(attachment: Attachment): boolean {
    this.#attachment = null;
    return this.#tie === null || this.#leaveShare(attachment, this.#tie.share);
  }

  #leaveShare(attachment: Attachment, share: Share): boolean {
    attachment.leaks?.release(this);
    if (share.lines !== null) {
      for (const line of share.lines.get(this) ?? []) attachment.waits.cancel(line, "the block was released");
      share.lines.delete(this);
    }
    return drop(share);
  }

  /** The length to give native code. */
  #length(): number {
    return this.#start === WHOLE ? WHOLE : this.#size;
  }

  #use(action: string): Attachment {
    const attachment = this.#attachment;
    return attachment !== null && !attachment.closed ? attachment : this.#refuse(action);
  }

  #refuse(action: string): never {
    this.#attachment?.use(action);
    throw closed(
      action,
      `block ${this.#handle} has been released, sent or transferred. Use clone() to keep one, or \`const\` in place of a \`using\` that has ended`,
    );
  }
}

const show = compareBy(Block.prototype, "Block", (block) => blocks.isReleased(block) ? block.handle : block.bytes);
const showContents = IS_UNDER_TEST ? show : null;

keepSpecimen(blocks.specimen());

printAs(Block.prototype, "Block", ["handle", "size"], ({ state, bytes }) => {
  const first = Array.from(bytes.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0"));
  return { state, bytes: first.join(" ") + (bytes.length > 8 ? " …" : "") };
}, "released");

/** Closing has released everything, and a Block's reference cannot go stale in a sound segment. */
function checkRelease(status: number): void {
  if (status === 0 || status === Status.Closed) return;
  throw failure(status === Status.StaleHandle ? Status.Corrupt : status, "release a block");
}
