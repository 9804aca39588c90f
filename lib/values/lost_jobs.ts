// Warns when jobs are about to go with their segment, because its last attachment leaves and it has no `keep`. A
// program that sends its jobs and ends before any worker has started would otherwise never hear of it.

import { encodeName } from "../arguments.ts";
import { quote } from "../errors.ts";
import { inDirectory } from "../ffi/directory.ts";
import { onCleanExit } from "../ffi/exits.ts";
import { native, reply } from "../ffi/native.ts";
import { QUEUE_CAPACITY_DEFAULT, Reply } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { listSegments } from "../segment/inspection.ts";
import { directoryOf } from "../segment/opening.ts";
import { warnOnce } from "../warnings.ts";

/** Nobody comes back for a segment from `Segment.temp`, so its jobs are meant to end with it. */
const TEMPORARY_NAME = /^temp-[\da-f-]{36}$/;
/** Bounds the memory of a program that keeps opening queues with new names. */
const NAME_COUNT_MAX = 1000;

/** The queues that each open attachment has used. They share one listener: the runtimes warn of more than ten. */
const watched = new Map<Attachment, Set<string>>();
let stopListening: () => void;

/** Has the queue looked at when the attachment closes, or its program exits with status 0. */
export function watchForLostJobs(attachment: Attachment, name: string): void {
  if (TEMPORARY_NAME.test(attachment.name)) return;
  const names = watched.get(attachment) ?? watch(attachment);
  if (names.size < NAME_COUNT_MAX) names.add(name);
}

function watch(attachment: Attachment): Set<string> {
  if (watched.size === 0) stopListening = onCleanExit(() => watched.forEach(warnIfLost));
  const names = new Set<string>();
  watched.set(attachment, names);
  attachment.cleanups.add(() => {
    watched.delete(attachment);
    if (watched.size === 0) stopListening();
    warnIfLost(names, attachment);
  });
  return names;
}

function warnIfLost(names: Set<string>, attachment: Attachment): void {
  try {
    warnOfFirstLoss(names, attachment);
  } catch {
    // Closing must go on, even if a dead-letter queue's name is damaged or the directory can no longer be read.
  }
}

function warnOfFirstLoss(names: Set<string>, attachment: Attachment): void {
  for (const name of names) {
    const count = lengthOf(attachment, name);
    if (count <= 0) continue;
    if (!endsWithAttachment(attachment)) return;
    return warnOnce(
      "lost jobs",
      `segment ${quote(attachment.name)} ends with its last user, and ${count} job${count === 1 ? "" : "s"} in queue ` +
        `${quote(name)} with it. To leave jobs for a later process, open the segment with { keep: true }`,
    );
  }
}

/** It opens the queue again, because the program's own objects may be closed. Negative if the queue is gone. */
function lengthOf({ id }: Attachment, name: string): number {
  const bytes = encodeName(name);
  const status = native.shm_queue_open(id, bytes, bytes.length, 0, QUEUE_CAPACITY_DEFAULT, 0, bytes, 0);
  if (status < 0) return status;
  const reference = reply[Reply.reference];
  const length = native.shm_queue_length(id, reply[Reply.cursor]);
  native.shm_release(id, reference);
  return length;
}

/** False for a segment that has been unlinked, whose contents were given up on purpose. */
function endsWithAttachment(attachment: Attachment): boolean {
  const segment = inDirectory(directoryOf(attachment), listSegments).find(({ name }) => name === attachment.name);
  return segment !== undefined && !segment.keep && segment.attachments === 1;
}
