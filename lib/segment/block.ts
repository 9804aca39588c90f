import { checkDuration, checkInteger, checkPromise, decodeShared, wrongType } from "../arguments.ts";
import { compareBy, DIGESTED_SIZE_MAX } from "../deep_equality.ts";
import { decodeSharedValue } from "../encoding/mod.ts";
import { closed } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Sending, Status } from "../ffi/symbols.ts";
import { IS_UNDER_TEST } from "../ffi/test_runner.ts";
import { pinHiddenClass } from "../hidden_classes.ts";
import { codecOf } from "../layout/codec.ts";
import { fixedNodeOf, type Infer, type Layout } from "../layout/layout.ts";
import type { Node } from "../layout/node.ts";
import { place, type Placed } from "../layout/views.ts";
import { checkOptions, knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import type { Condition } from "../waiting/condition.ts";
import { type Call, Operation } from "../waiting/operation.ts";
import { PLAIN_FORMS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import type { Attachment } from "./attachment.ts";
import type { BlockExtras, BlockInternals } from "./block_internals.ts";
import { BlockLockRequest, type Guard, LOCK_FORMS, type LockOptions } from "./block_lock.ts";
import { checkRelease, type CountedReference, countedReference, drop, requeue } from "./counted_reference.ts";
import { ANY_STATE, checkState, stateAction, StateWait, swapState, transitionFailure } from "./states.ts";
import { elementCount, misplacement, type TypedArrayConstructor, viewAtStart } from "./typed_access.ts";
import { NO_BYTES, Slot, small } from "./views.ts";

/** Names one block for its lifetime, in every process. A positive safe integer: it survives JSON. */
export type Handle = number;

/** Stands for the start, and in native calls the length, of a Block that is not a slice. */
const WHOLE = -1;

const TRANSFER_OPTIONS = knownOptions<OptionsOf<Block["transfer"]>>("Block.transfer", { ttl: true });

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
  // The hot members are kept short and call other methods for rare cases, because V8 stops inlining once it has taken
  // in a certain amount of code.

  /** Null once released. */
  #attachment: Attachment | null;
  readonly #handle: Handle;
  readonly #slot: Slot;
  #size = 0;
  /** Null in the common case: a whole, unchecked block with no clone, whose native reference is its handle. */
  #extras: BlockExtras | null = null;

  private constructor(attachment: Attachment, handle: Handle, slot: Slot, size: number) {
    this.#attachment = attachment;
    this.#handle = handle;
    this.#slot = slot;
    this.#size = size;
    if (showContents !== null) showContents(this);
  }

  static #withExtras(
    attachment: Attachment,
    handle: Handle,
    slot: Slot,
    start: number,
    size: number,
    counted: CountedReference,
  ): Block {
    const { leaks } = attachment;
    // With the `checked` option each block has a buffer of its own, so that releasing can detach it.
    const block = new Block(attachment, handle, leaks === null ? slot : new Slot(slot.offset, slot.capacity), size);
    block.#extras = { counted, start, bytes: start === WHOLE ? block.#slot.bytes : NO_BYTES };
    leaks?.track(block, block.#slot);
    return block;
  }

  static #linked(attachment: Attachment, handle: Handle, slot: Slot): Block {
    if (reply[Reply.reference] === handle) return Block.#checked(attachment, handle, slot, small(reply[Reply.size]));
    const counted = countedReference(reply[Reply.reference], reply[Reply.deliveries]);
    const start = reply[Reply.is_slice] === 0 ? WHOLE : small(reply[Reply.start]);
    return Block.#withExtras(attachment, handle, slot, start, small(reply[Reply.size]), counted);
  }

  static #checked(attachment: Attachment, handle: Handle, slot: Slot, size: number): Block {
    return Block.#withExtras(attachment, handle, slot, WHOLE, size, countedReference(handle, 1));
  }

  static {
    blocks = {
      sample: () => new Block({} as Attachment, 2 ** 52, new Slot(-1, 0), 0),
      allocated(attachment, handle, size) {
        const slot = attachment.views.slotInReply();
        return attachment.leaks === null
          ? new Block(attachment, handle, slot, size)
          : Block.#checked(attachment, handle, slot, size);
      },
      referenced(attachment, handle) {
        const slot = attachment.views.slotInReply();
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
      nativeLength: (block) => block.#length(),
      belongsTo: (block, attachment, action) => block.#use(action) === attachment,
      isAlone: (block) => (block.#counted?.count ?? 1) === 1,
      forget: (block) => void block.#leave(block.#attachment!),
      onRelease: (block, callback) => void (block.#count().onRelease = callback),
      standFor: (block, original, deliveries) => void Object.assign(block.#count(), { original, deliveries }),
      send(block, ring, action, flags = 0) {
        // Its owner may have released it while the send waited.
        const attachment = block.#use(action);
        const { reference, count } = block.#counted ?? { reference: block.#handle, count: 1 };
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
        if (!(#handle in block) || block.#attachment !== attachment || block.#extras !== null) return false;
        if (native.shm_channel_send_whole(attachment.id, ring, block.#handle) !== 0) return false;
        block.#attachment = null;
        return true;
      },
      // The test of `#size` is always true. It tells V8 the class, which spares the promise a search for `then`.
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
    return this.#counted?.deliveries ?? 1;
  }

  /** The contents, with no copy. The ArrayBuffer may be longer, but reaches no other block. */
  get bytes(): Uint8Array<ArrayBuffer> {
    // Comparing the lengths also catches a view that has been detached, whose length is 0.
    const { bytes } = this.#extras ?? this.#slot;
    return bytes.length === this.#size && this.#size !== 0 && this.#attachment?.closed === false
      ? bytes
      : this.#makeBytes();
  }

  #makeBytes(): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(this.#use("read a block").views.buffer(this.#slot), this.offset, this.#size);
    if (this.#start === WHOLE) this.#slot.bytes = bytes;
    if (this.#extras !== null) this.#extras.bytes = bytes;
    return bytes;
  }

  /**
   * The contents as a typed array or `DataView`, with no copy.
   *
   * @throws {RangeError} If the offset or size is not a multiple of the element size.
   */
  view<T>(type: TypedArrayConstructor<T>): T {
    const attachment = this.#use("view a block");
    const length = elementCount(type, this.offset, this.#size);
    return new type(attachment.views.buffer(this.#slot), this.offset, length);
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
    const start = this.offset + offset;
    const { placed } = this.#slot;
    if (start === 0 && placed !== null && placed.node === node && placed.data === data) return placed.view as Placed<L>;
    const strict = this.#attachment!.leaks !== null;
    return (start === 0 ? viewAtStart(this.#slot, node, data, strict) : place(node, data, start, strict)) as Placed<L>;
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
    throw misplacement(this, size, align, offset);
  }

  /** The contents decoded as UTF-8. Invalid bytes become U+FFFD. */
  text(): string {
    return decodeShared(this.bytes);
  }

  /**
   * A new copy of the value that `Segment.allocValue` put here. It stays good after `release()`. `T` is not checked.
   *
   * @throws {ShmError} `CORRUPT` if the bytes are not a value, or `INCOMPATIBLE` if they are of a later format.
   */
  readValue<T = unknown>(): T {
    return decodeSharedValue(this.bytes) as T;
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
    const counted = this.#count();
    counted.count++;
    return Block.#withExtras(attachment, this.#handle, this.#slot, start, size, counted);
  }

  /** Starts counting the users of the native reference, if that has not begun. */
  #count(): CountedReference {
    return (this.#extras ??= { counted: countedReference(this.#handle, 1), start: WHOLE, bytes: this.#slot.bytes })
      .counted;
  }

  get #counted(): CountedReference | null {
    return this.#extras?.counted ?? null;
  }

  get #start(): number {
    return this.#extras?.start ?? WHOLE;
  }

  /**
   * Gives up this reference and parks it for one `Segment.adopt`, in any process. It outlives this
   * attachment, until it is adopted or `ttl` milliseconds have passed (default: no limit).
   *
   * Give the adopter the handle that this returns. It is usually the block's own. It differs when that would be
   * ambiguous: while another range of the block is parked, or once one has expired.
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
    checkPromise("work", work);
    const attachment = this.#use("hold a block");
    const counted = this.#count();
    counted.count++;
    const unhold = attachment.hold(counted);
    attachment.leaks?.pin(this.#slot);
    return Promise.resolve(work).finally(() => {
      attachment.leaks?.unpin(this.#slot);
      unhold(drop(counted));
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
  waitFor(state: number, options?: WaitOptions): Promise<void> {
    return Block.#waitFor.promise([this, state], options);
  }

  /** As `waitFor`, but blocks the thread. No signal handler can run meanwhile. */
  waitForSync(state: number, options?: SyncWaitOptions): void {
    Block.#waitFor.sync([this, state], options);
  }

  static readonly #waitFor = new Operation(PLAIN_FORMS, ([block, state]: [Block, number]): Call<void> => {
    const attachment = block.#use(stateAction(block.#handle, checkState("state", state)));
    return new StateWait(attachment, block, state, () => {
      const byBlock = block.#count().conditions ??= new Map<Block, Set<Condition>>();
      return byBlock.get(block) ?? byBlock.set(block, new Set()).get(block)!;
    });
  });

  /**
   * Locks this block, or this slice's range of it, against other lockers in any process. Ranges that
   * overlap are granted in the order they were asked for. Locks are not re-entrant.
   *
   * @throws {ShmError} `POISONED` if a process died while it had part of the range locked exclusively.
   */
  lock(options?: LockOptions & WaitOptions): Promise<Guard> {
    return Block.#lock.promise(this, options);
  }

  /** As `lock`, but blocks the thread. No signal handler can run meanwhile. */
  lockSync(options?: LockOptions & SyncWaitOptions): Guard {
    return Block.#lock.sync(this, options);
  }

  /** As `lock`, but returns `null` at once if someone holds the range or waits for it. */
  tryLock(options?: LockOptions): Guard | null {
    return Block.#lock.try(this, options);
  }

  static readonly #lock = new Operation(
    LOCK_FORMS,
    (block: Block, options?: LockOptions): Call<Guard> =>
      new BlockLockRequest(block.#use("lock a block"), block, block.#length(), options),
  );

  /** Gives up this reference. A second call does nothing. */
  release(): void {
    const attachment = this.#attachment;
    if (attachment === null || this.#extras !== null) return this.#releaseCounted();
    this.#attachment = null;
    const status = native.shm_release(attachment.id, this.#handle);
    if (status !== 0) checkRelease(status);
  }

  #releaseCounted(): void {
    const attachment = this.#attachment;
    if (attachment === null || attachment.closed || !this.#leave(attachment)) return;
    checkRelease(native.shm_release(attachment.id, this.#counted!.reference));
  }

  /**
   * Gives a message back to its channel unfinished, where `release()` would say that it is done. It is the next to be
   * received, with `deliveries` raised, even if the channel is full or has ended. This Block then counts as released.
   *
   * @throws {TypeError} Unless it came from a channel with `redeliver`.
   */
  requeue(): void {
    const attachment = this.#use("requeue a message");
    if (requeue(attachment.id, this.#handle, this.#count())) this.release();
    else this.#leave(attachment);
  }

  /** Calls `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  /** Marks this Block released. True if it was the last on its native reference. */
  #leave(attachment: Attachment): boolean {
    this.#attachment = null;
    return this.#extras === null || this.#leaveCounted(attachment, this.#extras.counted);
  }

  #leaveCounted(attachment: Attachment, counted: CountedReference): boolean {
    attachment.leaks?.release(this);
    if (counted.conditions !== null) {
      for (const condition of counted.conditions.get(this) ?? []) condition.cancel("the block was released");
      counted.conditions.delete(this);
    }
    return drop(counted);
  }

  /** The length to give native code: a slice's size, or `WHOLE`. */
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

const show = compareBy(Block.prototype, "Block", (block) => {
  if (blocks.isReleased(block)) return block.handle;
  return IS_UNDER_TEST || block.size <= DIGESTED_SIZE_MAX ? block.bytes : [block.handle, block.offset, block.size];
});
const showContents = IS_UNDER_TEST ? show : null;

pinHiddenClass(blocks.sample());

printAs(Block.prototype, "Block", ["handle", "size"], ({ state, bytes }) => {
  const first = Array.from(bytes.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0"));
  return { state, bytes: first.join(" ") + (bytes.length > 8 ? " …" : "") };
}, "released");
