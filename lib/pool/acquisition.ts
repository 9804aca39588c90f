// One request for a buffer, on the general path.

import { native } from "../ffi/native.ts";
import { failure, isOutOfMemory } from "../ffi/status.ts";
import { Status } from "../ffi/symbols.ts";
import { type Block, blocks } from "../segment/block.ts";
import type { Membership } from "../segment/membership.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";

/** The arguments of a request, before they are checked. */
export interface BufferRequest {
  readonly size: number;
  /** The result of the native call that the short path has already made, or 0 if it made none. */
  readonly answer: number;
  /** Whether a full segment means no buffer, and not an error. */
  readonly isTry: boolean;
}

export class Acquisition implements Call<Block> {
  readonly condition: Condition;
  readonly #pool: Membership;
  readonly #number: number;
  readonly #request: BufferRequest;
  readonly #kind: number;
  /** What the library said at the last attempt. */
  #answer = 0;

  constructor(pool: Membership, number: number, condition: Condition, request: BufferRequest, kind: number) {
    this.condition = condition;
    this.#pool = pool;
    this.#number = number;
    this.#request = request;
    this.#kind = kind;
  }

  attempt(): Block | NotYet {
    const { attachment, title } = this.#pool;
    const { size, answer: given, isTry } = this.#request;
    const answer = this.#answer = this.#answer === 0 && given !== 0
      ? given
      : native.shm_pool_acquire(attachment.id, this.#number, size, this.#kind);
    if (answer > 0) return blocks.allocated(attachment, answer, size + 0);
    if (answer === Status.WouldBlock || (isTry && isOutOfMemory(answer))) return NOT_YET;
    throw failure(answer, `acquire ${size} bytes from ${title}`);
  }

  /** The allocator has recovered already before it says that the segment is full. */
  recover(): boolean {
    return this.#answer === Status.WouldBlock && this.#pool.attachment.waits.recover();
  }
}
