// Lets receivers tell a producer whose program exits cleanly from one that dies. The rules are in
// zig/src/channel/producers.zig.

import { onCleanExit } from "../ffi/exits.ts";
import { native } from "../ffi/native.ts";
import type { Attachment } from "../segment/attachment.ts";

/** The open attachments that have had a producer. They share one listener: the runtimes warn of more than ten. */
const producing = new Set<Attachment>();
let stopListening: () => void;

/**
 * Arranges for the attachment's producers to count as finished, and not as dead, if the program exits with status 0.
 */
export function finishAtExit(attachment: Attachment): void {
  if (producing.has(attachment)) return;
  // The producers are only marked here and not ended, because a later exit listener may still send.
  if (producing.size === 0) stopListening = onCleanExit(() => producing.forEach(({ id }) => native.shm_exit_well(id)));
  producing.add(attachment);
  attachment.cleanups.add(() => {
    producing.delete(attachment);
    if (producing.size === 0) stopListening();
  });
}
