// One call of `SharedMap.getOrLoad`. Beyond what a cache does, it takes stale values, and the outcome of a load in
// another process.

import type { Outcome } from "../cache/load_waiters.ts";
import { stageKey } from "../cache/keys.ts";
import type { Loading } from "../cache/loader.ts";
import { decodeFrozen, decodeValue, encodeValue } from "../encoding/mod.ts";
import { native, reply } from "../ffi/native.ts";
import { scratchValue } from "../ffi/scratch.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import type { Membership } from "../segment/membership.ts";
import { type Copies, MISSING, NO_VERSION, roomFor } from "./shared_map_copies.ts";

/** In a box, because a value can be `undefined`. */
interface Loaded {
  readonly result: unknown;
}

function boxed(result: unknown): Loaded | undefined {
  return result === MISSING ? undefined : { result };
}

export interface LoadRequest {
  readonly key: string;
  readonly ttl: number;
  readonly staleFor: number;
  /** Runs the caller's loader and encodes its value. */
  load(): Promise<Uint8Array<ArrayBuffer>>;
}

/**
 * An announced outcome starts with three little-endian doubles: when the load began, its reservation, and 1 if it
 * failed. The encoded value or error follows.
 */
const BEGAN = 0;
const RESERVATION = 8;
const FAILED = 16;
const HEADER_SIZE = 24;

export class MapLoading implements Loading<Loaded> {
  readonly key: string;
  readonly sharesErrors = true;
  readonly #membership: Membership;
  readonly #copies: Copies;
  readonly #request: LoadRequest;
  /**
   * This call takes the outcome of a load that began after it, or whose reservation still stood when it came. Any other
   * load was over already, or had been overtaken by a write or a delete.
   */
  readonly #arrival = native.shm_wait_clock();
  readonly #reservationSeen: number;
  /** The version of the last outcome that was not for this call. */
  #ignored = NO_VERSION;
  #began = 0;

  constructor(membership: Membership, copies: Copies, request: LoadRequest) {
    this.key = request.key;
    this.#membership = membership;
    this.#copies = copies;
    this.#request = request;
    membership.check(
      native.shm_map_reservation_of(membership.use("read"), membership.handle, stageKey(this.key)),
      "read",
    );
    this.#reservationSeen = reply[Reply.reference];
  }

  look(): Loaded | undefined {
    return boxed(this.#copies.peek(this.key)) ?? this.#hear();
  }

  lookForStale(): Loaded | undefined {
    return this.#request.staleFor > 0 ? boxed(this.#copies.peek(this.key, this.#request.staleFor)) : undefined;
  }

  #hear(): Loaded | undefined {
    const outcome = this.#readOutcome();
    if (outcome === undefined) return undefined;
    const header = new DataView(outcome.buffer, outcome.byteOffset);
    const hadReservation = this.#reservationSeen !== 0 &&
      this.#reservationSeen === header.getFloat64(RESERVATION, true);
    if (!hadReservation && this.#arrival >= header.getFloat64(BEGAN, true)) return undefined;
    if (header.getFloat64(FAILED, true) === 1) throw decodeValue(outcome.subarray(HEADER_SIZE));
    return this.resultOf(outcome.subarray(HEADER_SIZE));
  }

  #readOutcome(): Uint8Array | undefined {
    const membership = this.#membership;
    const id = membership.use("read");
    for (let target = scratchValue;;) {
      const length = native.shm_map_outcome_of(
        id,
        membership.handle,
        stageKey(this.key),
        this.#ignored,
        target,
        target.length,
      );
      if (length === Status.NotFound) return undefined;
      if (membership.check(length, "read") <= target.length) {
        this.#ignored = reply[Reply.version];
        return target.subarray(0, length);
      }
      target = roomFor(length);
    }
  }

  reserve(): number {
    return native.shm_map_reserve(this.#membership.use("write to"), this.#membership.handle, stageKey(this.key));
  }

  load(): Promise<Uint8Array<ArrayBuffer>> {
    this.#began = native.shm_wait_clock();
    return this.#request.load();
  }

  fill(bytes: Uint8Array, reservation: number): void {
    const membership = this.#membership;
    const { key, ttl, staleFor } = this.#request;
    const id = membership.use("write to");
    const status = native.shm_map_fill(
      id,
      membership.handle,
      stageKey(key),
      reservation,
      bytes,
      bytes.length,
      ttl,
      staleFor,
    );
    if (status !== Status.WouldBlock) membership.check(status, "write to");
  }

  /** If the segment has no room for the outcome, each other process runs its own loader. */
  announce(outcome: Outcome, reservation: number): void {
    const body = "bytes" in outcome ? outcome.bytes : encodeFailure(outcome.error);
    const bytes = new Uint8Array(HEADER_SIZE + body.length);
    bytes.set(body, HEADER_SIZE);
    const header = new DataView(bytes.buffer);
    header.setFloat64(BEGAN, this.#began, true);
    header.setFloat64(RESERVATION, reservation, true);
    header.setFloat64(FAILED, Number("error" in outcome), true);
    const { attachment, handle, closed } = this.#membership;
    if (!closed) native.shm_map_announce(attachment.id, handle, stageKey(this.key), bytes, bytes.length);
  }

  cancel(reservation: number): void {
    const { attachment, handle } = this.#membership;
    native.shm_map_cancel(attachment.id, handle, stageKey(this.key), reservation, this.#request.staleFor);
  }

  resultOf(bytes: Uint8Array): Loaded {
    return { result: decodeFrozen(bytes) };
  }

  leave(): void {
    const { attachment, handle } = this.#membership;
    native.shm_map_forget_outcome(attachment.id, handle, stageKey(this.key));
  }
}

/** A loader can throw anything, and an error can carry a socket. What is not a value is passed on as its message. */
function encodeFailure(error: unknown): Uint8Array {
  try {
    return encodeValue(error);
  } catch {
    const message = error instanceof Error ? error.message : undefined;
    return encodeValue(new Error(typeof message === "string" ? message : "The loader failed in another process"));
  }
}
