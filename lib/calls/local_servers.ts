// The servers on this thread, which cannot answer while `callSync` blocks it.

import type { Membership } from "../segment/membership.ts";

/** Has the membership of the Service that each server was started from. */
export const localServers: Set<{ readonly membership: Membership }> = new Set();

/** Counts those that came through another Segment object too. A handle is the same in every attachment. */
export function countLocalServers({ attachment, handle }: Membership): number {
  if (localServers.size === 0) return 0;
  let count = 0;
  for (const { membership } of localServers) {
    if (membership.handle === handle && membership.attachment.name === attachment.name) count++;
  }
  return count;
}
