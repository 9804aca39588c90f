// The parts of a Block that the library uses and users never see.

import type { Attachment } from "./attachment.ts";
import type { Block, Handle } from "./block.ts";
import type { CountedReference } from "./counted_reference.ts";

/** What only some Blocks need. It is a separate object because each field of a Block makes every Block slower to create. */
export interface BlockExtras {
  readonly counted: CountedReference;
  /** Where a slice starts within its block, or -1 for a whole block. */
  readonly start: number;
  /** The view last made, which may have been detached. */
  bytes: Uint8Array<ArrayBuffer>;
}

/** What segments, pools and channels may do with blocks, and users may not. */
export interface BlockInternals {
  /** A Block with no memory behind it, for `pinHiddenClass`. */
  sample(): Block;
  /** The block that a native allocation has just returned. */
  allocated(attachment: Attachment, handle: Handle, size: number): Block;
  /** The block that a native retain, lookup, adopt or receive has just returned. */
  referenced(attachment: Attachment, handle: Handle): Block;
  /** Throws unless the value is an unreleased block of this attachment. */
  check(value: Block, attachment: Attachment, action: string): void;
  /**
   * Sends a block, and returns the native status. The block is released if it was sent. `flags` combines bits of
   * `Sending`.
   */
  send(block: Block, ring: number, action: string, flags?: number): number;
  /**
   * The short path of `send`, for a block of this attachment that has no extras. If it returns false nothing has
   * happened, and `send` must be tried, which also reports any error.
   */
  sendPlain(block: object, attachment: Attachment, ring: number): boolean;
  /** As `timeslice.resolve`, but faster for a Block. */
  ready(block: Block): Promise<Block>;
  isReleased(block: Block): boolean;
  /** The length of a slice, or -1 for a whole block. */
  nativeLength(block: Block): number;
  /** Whether the block came from this attachment. Throws if the block is released. */
  belongsTo(block: Block, attachment: Attachment, action: string): boolean;
  /** Whether no clone or slice shares its native reference. */
  isAlone(block: Block): boolean;
  /** Marks a block as released without a native call, because native code has taken over its reference. */
  forget(block: Block): void;
  /** Calls back once the block and all its clones and slices here are released, sent or transferred. */
  onRelease(block: Block, callback: () => void): void;
  /**
   * Marks a block as the joined copy of a redeliverable message, so that requeueing it returns the reference
   * `original`.
   */
  standFor(block: Block, original: number, deliveries: number): void;
  /** Gives the block a name, and returns the native status. */
  publish(block: Block, name: Uint8Array, replace: boolean): number;
}
