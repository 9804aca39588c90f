// `Block.lock`: locks on a block, or on a range of it.

import { checkBoolean } from "../arguments.ts";
import { closed } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { printAs } from "../printing.ts";
import { Condition } from "../waiting/condition.ts";
import { type FormOptions, formOptions } from "../waiting/options.ts";
import type { Attachment } from "./attachment.ts";
import type { Block } from "./block.ts";
import { checkMode, LockRequest } from "./locks.ts";

/** Options of every way to lock a block. */
export interface LockOptions {
  /** Any number may hold a range shared, or one exclusive. Default: `"exclusive"`. */
  mode?: "exclusive" | "shared";
  /**
   * Takes a range that a dead writer left `POISONED`. An exclusive lock makes it usable again for
   * everyone: check `Guard.recovered` and repair the bytes. A shared one leaves it poisoned. Default: `false`.
   */
  recover?: boolean;
}

export const LOCK_FORMS: FormOptions = formOptions<LockOptions>("Block", "lock", { mode: true, recover: true });

/** A lock that is held. It keeps the block alive. */
export interface Guard extends Disposable {
  /** How it is held. */
  readonly mode: "exclusive" | "shared";
  /** Whether a writer had died in this range, so that the bytes may be half written. */
  readonly recovered: boolean;
  /** The locked bytes. */
  readonly bytes: Uint8Array<ArrayBuffer>;
  /** Unlocks. A second call does nothing. */
  release(): void;
}

/** The public face of a request that has been granted. */
class LockGuard implements Guard {
  readonly #request: BlockLockRequest;

  constructor(request: BlockLockRequest) {
    this.#request = request;
  }

  get mode(): "exclusive" | "shared" {
    return this.#request.mode;
  }

  get recovered(): boolean {
    return this.#request.recovered;
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return this.#request.bytes;
  }

  release(): void {
    this.#request.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

printAs(LockGuard.prototype, "Guard", ["mode", "recovered"], ({ bytes }) => ({ size: bytes.length }), "released");

export class BlockLockRequest extends LockRequest<Guard> {
  /** Null once released. */
  #block: Block | null;

  /** A negative length means the whole block. */
  constructor(attachment: Attachment, block: Block, length: number, options: LockOptions | undefined) {
    const mode = checkMode(options);
    const recover = checkBoolean("recover", options?.recover) ?? false;
    const { handle, offset } = block;
    const enqueue = (): number =>
      native.shm_lock_request(attachment.id, handle, offset, length, Number(mode === "exclusive"));
    super(attachment, length < 0 ? handle : `${handle} ${offset} ${length}`, mode, recover, enqueue);
    this.#block = block.clone();
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    if (this.#block === null) throw closed("read a guard's bytes", "it has been released");
    return this.#block.bytes;
  }

  override release(): void {
    super.release();
    this.#block?.release();
    this.#block = null;
  }

  protected override get action(): string {
    return "lock a block";
  }

  protected override makeCondition(): Condition {
    const { handle } = this.#block!;
    const { waits } = this.attachment;
    return new Condition(waits, native.shm_lock_wait_key(handle), `lock block ${handle}`, waits.sharedSpinner);
  }

  protected override makeGuard(): Guard {
    return new LockGuard(this);
  }
}
