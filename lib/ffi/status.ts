// Turns a native status into an exception.

import { decoder } from "../arguments.ts";
import { describeSize, escapeUnprintable, ShmError, type ShmErrorCode } from "../errors.ts";
import { currentDirectory, usesSeveralDirectories } from "./directory.ts";
import { isMacos, native, reply } from "./native.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import {
  ATTACHMENT_COUNT_MAX,
  FORMAT_VERSION,
  KIND_COUNT_MAX,
  LINK_COUNT_MAX,
  LOCK_COUNT_MAX,
  POOL_COUNT_MAX,
  Reply,
  Status,
  SUBSCRIBER_COUNT_MAX,
} from "./symbols.ts";

/** The error for a negative status. Call it straight after the call that failed. */
export function failure(status: number, action: string): Error {
  if (status === Status.BadArgument) return new RangeError(`Cannot ${action}: an argument is out of range`);
  const [code, reason] = explain(status);
  return new ShmError(code, `Cannot ${action}: ${reason}`);
}

/** Returns a native result, or throws if it is a status. */
export function checked(result: number, action: string): number {
  if (result < 0) throw failure(result, action);
  return result;
}

export function isOutOfMemory(status: number): boolean {
  return status === Status.SegmentFull || status === Status.FilesystemFull || status === Status.BookkeepingFull;
}

function explain(status: number): [ShmErrorCode, string] {
  switch (status) {
    case Status.SegmentFull:
      return [
        "OUT_OF_MEMORY",
        `the segment has no room that large${underCeiling()}. Release blocks, or create it with a larger size`,
      ];
    case Status.FilesystemFull:
      return ["OUT_OF_MEMORY", explainFullFilesystem()];
    case Status.BookkeepingFull:
      return [
        "OUT_OF_MEMORY",
        `the segment's area for names, references and channels is full${underCeiling()}. ` +
        "Remove some, or create it with a larger size",
      ];
    case Status.TooManyAttachments:
      return ["EXHAUSTED", `a segment takes ${ATTACHMENT_COUNT_MAX} attachments, and a process 4096. Close one`];
    case Status.TooManyPools:
      return ["EXHAUSTED", `a segment takes ${POOL_COUNT_MAX} pools. Remove one, and release its buffers`];
    case Status.TooManyKinds:
      return ["EXHAUSTED", `a pool tells ${KIND_COUNT_MAX} kinds apart. Use one that it has seen`];
    case Status.TooManyReferences:
      return ["EXHAUSTED", `the block is shared ${LINK_COUNT_MAX} times already. Use clone(), which has no limit`];
    case Status.StaleHandle:
      return ["STALE_HANDLE", "the block has been freed, or the handle is not from this segment"];
    case Status.Closed:
      return ["CLOSED", "the segment is closed"];
    case Status.Ended:
      return ["CLOSED", "the channel has ended"];
    case Status.PeerDied:
      return ["PEER_DIED", "its last producer died, and all that it sent has been received. Start another"];
    case Status.Draining:
      return ["CLOSED", "the pool is draining"];
    case Status.Removed:
      return ["CLOSED", "it has been removed. Open the name again for a new one"];
    case Status.NotFound:
      return ["NOT_FOUND", "it does not exist. Start its creator first, or leave out create: false"];
    case Status.AlreadyExists:
      return ["ALREADY_EXISTS", "the name is taken. Remove it, or use another"];
    case Status.PermissionDenied:
      if (systemError() === "ROFS") {
        return ["PERMISSION_DENIED", `${directory()} is mounted read-only. Mount it for writing. ${CHOOSE_ANOTHER}`];
      }
      return ["PERMISSION_DENIED", "this user has no access. Its creator can give access with the mode option"];
    case Status.ForeignOwner:
      return [
        "PERMISSION_DENIED",
        `its file belongs to user ${reply[Reply.owner]}. If you trust them, pass owner: ${reply[Reply.owner]}`,
      ];
    case Status.Symlink:
      return ["PERMISSION_DENIED", "its file is a symbolic link. Remove it with Segment.unlink()"];
    case Status.OtherVersion:
      return [
        "INCOMPATIBLE",
        `it has format version ${reply[Reply.version]} and this library reads version ${FORMAT_VERSION}. ` +
        "Use the same release of shmpool in every process",
      ];
    case Status.Corrupt:
      return ["CORRUPT", "the segment's file is damaged or is not a segment. Remove it with Segment.unlink()"];
    case Status.RemovalStalled:
      return ["TIMEOUT", "a process was stopped while removing the previous segment of this name. Resume or end it"];
    case Status.Unsupported:
      if (isMacos) return ["UNSUPPORTED", "it needs /private/var/tmp and the boot's id. Run it outside any sandbox"];
      return ["UNSUPPORTED", explainUnsupported()];
    case Status.TooManyLocks:
      return ["EXHAUSTED", `${LOCK_COUNT_MAX} locks are held on the block or wait for it. Lock larger ranges`];
    case Status.TooManySubscribers:
      return ["EXHAUSTED", `a topic takes ${SUBSCRIBER_COUNT_MAX} subscribers. Share one within each process`];
    case Status.Poisoned:
      return ["POISONED", "a process died while writing there. Pass recover: true, and repair the contents"];
    case Status.Borrowed:
      return ["BORROWED", "someone has a guard on it or a reference to it. Try again once that is released"];
    case Status.Queued:
      return ["QUEUED", "it is still in a channel. Receive and release that message first"];
    case Status.ForeignItem:
      return ["STALE_HANDLE", "that block is not from this pool. Use the pool that made it"];
    case Status.NotAToken:
      return ["STALE_HANDLE", "it is no token. An inserted item goes when it is released"];
    case Status.OtherType:
      return ["INCOMPATIBLE", "it has another layout. Check with has()"];
    default:
      if (IS_WINDOWS) return ["IO", `the system reported ${systemError()}. Check the disk and the free memory`];
      return ["IO", `the system reported E${systemError()}. Check the process's limits (ulimit -n, -v and -f)`];
  }
}

/** The words that name the segment's size limit, for the message of a call that has just found the segment full. */
export function underCeiling(): string {
  const ceiling = reply[Reply.ceiling];
  return ceiling === 0 ? "" : ` under its ceiling of ${describeSize(ceiling)}`;
}

function systemError(): string {
  const text = new Uint8Array(32);
  return decoder.decode(text.subarray(0, native.shm_system_error(text, text.length)));
}

const CHOOSE_ANOTHER = "SHMPOOL_DIRECTORY or the directory option can name another place";

function directory(): string {
  return escapeUnprintable(currentDirectory());
}

function explainUnsupported(): string {
  const cause = systemError();
  if (cause === "NOLCK") return "the system has no open-file-description locks. If it is gVisor, use a newer release";
  if (currentDirectory() === "") return "SHMPOOL_DIRECTORY must be an absolute path of at most 255 bytes. Correct it";
  if (IS_WINDOWS) return `it needs the directory ${directory()}, on a local NTFS or ReFS disk. ${CHOOSE_ANOTHER}`;
  if (cause === "OPNOTSUPP") return `the filesystem of ${directory()} cannot hold segments. ${CHOOSE_ANOTHER}`;
  return `it needs the directory ${directory()}, and /proc. Make or mount them. ${CHOOSE_ANOTHER}`;
}

function explainFullFilesystem(): string {
  // The status does not say which segment it is about, and another filesystem's figures would mislead.
  if (usesSeveralDirectories) {
    return "the filesystem of its directory is full. Release blocks and trim(), or enlarge it";
  }
  native.shm_filesystem();
  const room = `has only ${reply[Reply.free]} of its ${reply[Reply.size]} bytes free. Release blocks and trim()`;
  return isMacos || IS_WINDOWS
    ? `the disk ${room}, or delete files`
    : `${directory()} ${room}, or enlarge it (docker run --shm-size=1g)`;
}
