// The native references that Blocks stand on.

import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import type { WaitLine } from "../waiting/waits.ts";
import type { Block, Handle } from "./block.ts";

/** One native reference, and how many Blocks of this attachment stand on it. */
export interface Share {
  reference: number;
  deliveries: number;
  count: number;
  /** The lines in which those Blocks wait for a state. */
  lines: Map<Block, Set<WaitLine>> | null;
  onRelease: (() => void) | null;
  /** For the copy of a message of many parts, the reference to that message, which `onRelease` ends. Otherwise 0. */
  original: number;
}

export function shareOf(reference: number, deliveries: number): Share {
  return { reference, deliveries, count: 1, lines: null, onRelease: null, original: 0 };
}

/** True if that was the last hold on the share. */
export function drop(share: Share): boolean {
  if (--share.count !== 0) return false;
  share.onRelease?.();
  return true;
}

/** Returns the message that a share stands on to its channel. False if that took the share's own reference. */
export function requeue(id: number, handle: Handle, share: Share): boolean {
  if (share.original !== 0) {
    giveBack(id, share.original);
    share.original = 0;
    share.onRelease = null;
    return true;
  }
  if (share.count === 1) {
    giveBack(id, share.reference);
    return false;
  }
  // Clones, slices and holds stay good, on a reference of their own.
  checked(native.shm_retain(id, handle), "requeue a message");
  const kept = reply[Reply.reference];
  try {
    giveBack(id, share.reference);
  } catch (error) {
    native.shm_release(id, kept);
    throw error;
  }
  share.reference = kept;
  return true;
}

function giveBack(id: number, reference: number): void {
  const status = native.shm_channel_requeue(id, reference);
  if (status !== Status.BadArgument) return void checked(status, "requeue a message");
  throw new TypeError(
    "Cannot requeue a block: it is no message from a channel with redeliver: true, or has been requeued already",
  );
}
