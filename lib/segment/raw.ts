// `Segment.raw`: allocation by bare handles, for callers who cannot afford a Block for each.

import { checkHandle, checkInteger } from "../arguments.ts";
import { native } from "../ffi/native.ts";
import { failure, isOutOfMemory } from "../ffi/status.ts";
import { BLOCK_SIZE_MAX, PAGE_SIZE, Status } from "../ffi/symbols.ts";
import type { Attachment } from "./attachment.ts";
import type { Handle } from "./block.ts";

/**
 * An allocator that deals in bare handles. It makes no object for each block, and zeroes nothing.
 *
 * A raw block belongs to the attachment that allocated it, and goes when that closes or dies. Any
 * attachment may free it before then, or keep it with `Segment.retain`.
 */
export interface RawAllocator {
  /** Allocates a block aligned to 16 bytes. Returns 0 when there is no room. */
  alloc(size: number): Handle;
  /** Frees a block from `alloc`. Any other number, or a second call, throws `STALE_HANDLE`. */
  free(handle: Handle): void;
  /** Where a live block, raw or not, starts in `bytes`. The same in every process. */
  offset(handle: Handle): number;
  /** The whole data area, up to 4 GiB. Touch only your own blocks: other parts may not be committed. */
  readonly bytes: Uint8Array<ArrayBuffer>;
  /** The address of offset 0 in this process, for other FFI libraries. */
  readonly address: bigint;
}

/** The longest ArrayBuffer that both runtimes make. */
const VIEW_SIZE_MAX = 2 ** 32;

export class Raw implements RawAllocator {
  readonly #attachment: Attachment;
  readonly #size: number;
  #bytes: Uint8Array<ArrayBuffer> | null = null;

  constructor(attachment: Attachment, size: number) {
    this.#attachment = attachment;
    this.#size = Math.ceil(size / PAGE_SIZE) * PAGE_SIZE;
  }

  // Native code checks the ranges and whether the segment is open, so the checks here run only to explain a refusal.

  alloc(size: number): Handle {
    const isSmall = typeof size === "number" && size === (size | 0);
    const result = isSmall ? native.shm_raw_alloc(this.#attachment.id, size | 0) : 0;
    return result > 0 ? result : this.#allocFully(size, result);
  }

  #allocFully(size: number, status: number): Handle {
    checkInteger("size", size, 0, BLOCK_SIZE_MAX);
    const id = this.#attachment.use("allocate");
    const result = status || native.shm_raw_alloc_large(id, size);
    if (result > 0) return result;
    if (isOutOfMemory(result)) return 0;
    throw failure(result, `allocate ${size} bytes`);
  }

  free(handle: Handle): void {
    const status = typeof handle === "number" ? native.shm_raw_free(this.#attachment.id, handle) : Status.BadArgument;
    if (status !== 0) this.#refuseFree(handle, status);
  }

  #refuseFree(handle: Handle, status: number): never {
    checkHandle(handle);
    this.#attachment.use("free a block");
    throw failure(status, `free raw block ${handle}`);
  }

  offset(handle: Handle): number {
    checkHandle(handle);
    const offset = native.shm_offset(this.#attachment.use("locate a block"), handle);
    if (offset < 0) throw failure(offset, `locate block ${handle}`);
    return offset;
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    this.#attachment.use("read the data area");
    if (this.#bytes !== null && this.#bytes.length !== 0) return this.#bytes;
    return this.#bytes = new Uint8Array(this.#attachment.views.range(0, Math.min(this.#size, VIEW_SIZE_MAX)));
  }

  get address(): bigint {
    const action = "read the data area's address";
    this.#attachment.use(action);
    this.#attachment.views.expose(this.#size, action);
    return BigInt(this.#attachment.address);
  }
}
