// The parts of a Block that the library uses and users never see.

import type { Attachment } from "./attachment.ts";
import type { Block, Handle } from "./block.ts";
import type { CountedReference } from "./counted_reference.ts";

/** What only some Blocks need. It is a separate object because each field of a Block makes every Block slower to create. */
export interface BlockExtras {
  readonly counted: CountedReference;
  readonly start: number;
  /** The view last made, which may have been detached. */
  bytes: Uint8Array<ArrayBuffer>;
}

/** What segments, pools and channels may do with blocks, and users may not. */
export interface BlockInternals {
  /** A block that stands for no memory. */
  sample(): Block;
  /** The block that a native allocation has just returned. */
  allocated(attachment: Attachment, handle: Handle, size: number): Block;
  /** The block that a native retain, lookup, adopt or receive has just returned. */
  referenced(attachment: Attachment, handle: Handle): Block;
  /** Throws unless the value is an unreleased block of this attachment. */
  check(value: Block, attachment: Attachment, action: string): void;
  /** Returns the native status. The block is released if it was sent. `flags` are of `Sending`. */
  send(block: Block, ring: number, action: string, flags?: number): number;
  /** Sends a block of this attachment that has no extras. False leaves it, and any error, to `send`. */
  sendPlain(block: object, attachment: Attachment, ring: number): boolean;
  /** As `timeslice.resolve`, but faster for a Block. */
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
