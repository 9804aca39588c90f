// Reports on segments and what is in them.

import { decoder } from "../arguments.ts";
import { load, native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Listing, NAME_LENGTH_MAX, Reply, Role, Space } from "../ffi/symbols.ts";
import type { Attachment } from "./attachment.ts";
import type { Handle } from "./block.ts";

/** A segment on this machine, from `Segment.list`. */
export interface SegmentInfo {
  /** The name to open it by. */
  name: string;
  /** The most bytes that its blocks can take. */
  size: number;
  /** Bytes of memory that it takes now. */
  committed: number;
  /** Living attachments. 0 for a segment that is kept, or whose attachments were all killed. */
  attachments: number;
  /** Whether it stays when the last attachment leaves. */
  keep: boolean;
  /** The file's permissions. */
  mode: number;
  /** The id of the user who made it. */
  owner: number;
}

/** The result of `Segment.stats`. */
export interface SegmentStats {
  /** The most bytes that its blocks can take. */
  size: number;
  /** Bytes of memory that the segment takes, bookkeeping included. */
  committed: number;
  /** Bytes in live blocks, each rounded up to its size class. */
  used: number;
  /** Live blocks, not counting the library's own. */
  blocks: number;
  /** Living attachments. */
  attachments: number;
  /** Whether this attachment asked for pinning and the system allowed it. */
  pinned: boolean;
}

/** One reference to a block. Clones and slices within an attachment count as one, and a topic as a channel. */
export type BlockHolder =
  | { type: "attachment"; attachment: number; pid: number }
  | { type: "name"; name: string }
  | { type: "channel" }
  | { type: "transfer" }
  | { type: "pool" | "array" | "cache" };

/** A live block, from `Segment.blocks`. */
export interface BlockInfo {
  /** Its handle. */
  handle: Handle;
  /** In bytes. */
  size: number;
  /** Its lifecycle state. */
  state: number;
  /** Who keeps it alive. A `pid` is as seen in that attachment's own pid namespace. */
  holders: BlockHolder[];
}

export function listSegments(): SegmentInfo[] {
  load();
  const stride = Listing.END * 8;
  let buffer: Uint8Array;
  let count = 16;
  do {
    buffer = new Uint8Array(count * 2 * stride);
    count = checked(native.shm_list(buffer, buffer.length), "list segments");
  } while (count * stride > buffer.length);
  const segments = Array.from({ length: count }, (_, index): SegmentInfo => {
    const fields = new Float64Array(buffer.buffer, index * stride, Listing.END);
    const name = new Uint8Array(buffer.buffer, index * stride + Listing.name * 8, fields[Listing.name_length]);
    return {
      name: decoder.decode(name),
      size: fields[Listing.size],
      committed: fields[Listing.committed],
      attachments: fields[Listing.attachments],
      keep: fields[Listing.keep] !== 0,
      mode: fields[Listing.mode],
      owner: fields[Listing.owner],
    };
  });
  return segments.sort((left, right) => left.name < right.name ? -1 : 1);
}

export function segmentStats(attachment: Attachment, size: number): SegmentStats {
  checked(native.shm_stats(attachment.use("read statistics")), "read statistics");
  return {
    size,
    committed: reply[Reply.committed],
    used: reply[Reply.used],
    blocks: reply[Reply.blocks],
    attachments: reply[Reply.attachments],
    pinned: reply[Reply.pinned] !== 0,
  };
}

export function verifySegment(attachment: Attachment): string[] {
  const text = new Uint8Array(1 << 16);
  const length = checked(native.shm_verify(attachment.use("verify"), text, text.length), "verify");
  return decoder.decode(text.subarray(0, length)).split("\n").slice(0, -1);
}

export function listBlocks(attachment: Attachment): BlockInfo[] {
  const action = "list blocks";
  const id = attachment.use(action);
  const name = new Uint8Array(NAME_LENGTH_MAX);
  const links = new Map<Handle, BlockHolder[]>();
  for (let cursor = 0;; cursor = reply[Reply.cursor]) {
    const handle = checked(native.shm_next_link(id, cursor, name, name.length), action);
    if (handle === 0) break;
    if (!links.has(handle)) links.set(handle, []);
    links.get(handle)!.push(holderInReply(name));
  }
  const found: BlockInfo[] = [];
  for (let cursor = 0;; cursor = reply[Reply.cursor]) {
    const handle = checked(native.shm_next_block(id, cursor), action);
    if (handle === 0) return found;
    const role = reply[Reply.role];
    const first: BlockHolder[] = role === Role.none
      ? []
      : [role === Role.listed ? { type: "pool" } : holderInReply(name)];
    const holders = first.concat(links.get(handle) ?? []);
    found.push({ handle, size: reply[Reply.size], state: reply[Reply.state], holders });
  }
}

function holderInReply(name: Uint8Array): BlockHolder {
  switch (reply[Reply.role]) {
    case Role.queued:
    case Role.returned:
      return { type: "channel" };
    case Role.pending:
    case Role.listed:
      if (reply[Reply.space] === Space.parked) return { type: "transfer" };
      if (reply[Reply.space] === Space.chunk) return { type: "array" };
      if (reply[Reply.space] === Space.cache) return { type: "cache" };
      return { type: "name", name: decoder.decode(name.subarray(0, reply[Reply.size])) };
    default:
      return { type: "attachment", attachment: reply[Reply.owner], pid: reply[Reply.pid] };
  }
}
