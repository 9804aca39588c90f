// Telling producers whose program ends well from those that die. The rules are in zig/src/channel/producers.zig.

import { onCleanExit } from "../ffi/exits.ts";
import { native } from "../ffi/native.ts";
import type { Attachment } from "../segment/attachment.ts";

/** The open attachments that have had a producer. They share one listener: the runtimes warn of more than ten. */
const producing = new Set<Attachment>();
let stopListening: () => void;

/** Has the attachment's producers finish, and not die, if the program ends with status 0. */
export function finishAtExit(attachment: Attachment): void {
  if (producing.has(attachment)) return;
  // They only get a mark here, because a later listener may still send.
  if (producing.size === 0) stopListening = onCleanExit(() => producing.forEach(({ id }) => native.shm_exit_well(id)));
  producing.add(attachment);
  attachment.cleanups.add(() => {
    producing.delete(attachment);
    if (producing.size === 0) stopListening();
  });
}
