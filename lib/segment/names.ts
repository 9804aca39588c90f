// Listing what has a name in a segment.

import { decoder } from "../arguments.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { NAME_LENGTH_MAX, Reply, Space } from "../ffi/symbols.ts";
import type { Attachment } from "./attachment.ts";

/** Something with a name, from `Segment.names`. Each type has names of its own. */
export interface NameInfo {
  /** The class that opens it, or `"Block"` for what `Segment.lookup` finds. Later releases may add types. */
  type:
    | "Block"
    | "Broadcast"
    | "BufferPool"
    | "Channel"
    | "MixedPool"
    | "Queue"
    | "Service"
    | "SharedCache"
    | "SharedMap"
    | "SlotPool"
    | "StableArray"
    | "Topic";
  /** The name to open or remove it by. */
  name: string;
}

export function listNames(attachment: Attachment): NameInfo[] {
  const action = "list names";
  const id = attachment.use(action);
  const types: [number, NameInfo["type"]][] = [
    [Space.published, "Block"],
    [Space.broadcast, "Broadcast"],
    [Space.pool, "BufferPool"],
    [Space.channel, "Channel"],
    [Space.mixed_pool, "MixedPool"],
    [Space.queue, "Queue"],
    [Space.service, "Service"],
    [Space.cache, "SharedCache"],
    [Space.map, "SharedMap"],
    [Space.slot_pool, "SlotPool"],
    [Space.array, "StableArray"],
    [Space.topic, "Topic"],
  ];
  // Sets, because a name that is being replaced has two entries for a moment.
  const found = new Map(types.map(([space]) => [space, new Set<string>()]));
  const bytes = new Uint8Array(NAME_LENGTH_MAX);
  for (let cursor = 0;; cursor = reply[Reply.cursor]) {
    const length = checked(native.shm_next_name(id, cursor, bytes), action);
    if (length === 0) break;
    found.get(reply[Reply.space])?.add(decoder.decode(bytes.subarray(0, length)));
  }
  return types.flatMap(([space, type]) => [...found.get(space)!].sort().map((name) => ({ type, name })));
}
