// A Block and its clones and slices share one native reference, which is counted here.

import { native, reply } from "../ffi/native.ts";
import { checked, failure } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Block, Handle } from "./block.ts";

/** One native reference, and how many Blocks of this attachment use it. */
export interface CountedReference {
  reference: number;
  deliveries: number;
  count: number;
  /** The conditions on which each of those Blocks waits for a state. */
  conditions: Map<Block, Set<Condition>> | null;
  onRelease: (() => void) | null;
  /**
   * If the Block is the joined copy of a message of many parts, the reference to that message, which `onRelease`
   * releases. Otherwise 0.
   */
  original: number;
}

export function countedReference(reference: number, deliveries: number): CountedReference {
  return { reference, deliveries, count: 1, conditions: null, onRelease: null, original: 0 };
}

/** Counts one user less. True if that was the last. */
export function drop(counted: CountedReference): boolean {
  if (--counted.count !== 0) return false;
  counted.onRelease?.();
  return true;
}

/**
 * Throws if a native release has failed. `Closed` is no failure, because closing has released everything. A stale
 * handle means damage, because a Block's reference cannot go stale in a sound segment.
 */
export function checkRelease(status: number): void {
  if (status === 0 || status === Status.Closed) return;
  throw failure(status === Status.StaleHandle ? Status.Corrupt : status, "release a block");
}

/** Returns a message to its channel. False if the reference went with it, and so must not be released. */
export function requeue(id: number, handle: Handle, counted: CountedReference): boolean {
  if (counted.original !== 0) {
    giveBack(id, counted.original);
    counted.original = 0;
    counted.onRelease = null;
    return true;
  }
  if (counted.count === 1) {
    giveBack(id, counted.reference);
    return false;
  }
  // Clones, slices and holds must stay valid, so they move to a new reference.
  checked(native.shm_retain(id, handle), "requeue a message");
  const kept = reply[Reply.reference];
  try {
    giveBack(id, counted.reference);
  } catch (error) {
    native.shm_release(id, kept);
    throw error;
  }
  counted.reference = kept;
  return true;
}

function giveBack(id: number, reference: number): void {
  const status = native.shm_channel_requeue(id, reference);
  if (status !== Status.BadArgument) return void checked(status, "requeue a message");
  throw new TypeError(
    "Cannot requeue a block: it is no message from a channel with redeliver: true, or has been requeued already",
  );
}
