// Turns the statuses of the native store functions into exceptions.

import { decoder } from "../../arguments.ts";
import { describeSize, quote, ShmError, type ShmErrorCode } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { IS_WINDOWS } from "../../ffi/runtime_name.ts";
import { STORE_FORMAT_VERSION, STORE_WRITER_COUNT_MAX, StoreStatus } from "../../ffi/symbols.ts";

const TEXT_LENGTH_MAX = 4200;

/** Returns the text that a native call writes into a buffer. */
export function textFrom(call: (text: Uint8Array, capacity: number) => number): string {
  const text = new Uint8Array(TEXT_LENGTH_MAX);
  return decoder.decode(text.subarray(0, Math.max(0, call(text, text.length))));
}

export function corrupt(action: string, reason: string): ShmError {
  return new ShmError(
    "CORRUPT",
    `Cannot ${action}: the file is damaged or is not a store, as ${reason}. ` +
      "Restore a backup, or discard it with reformat: true",
  );
}

/**
 * The error for a negative status. Call it straight after the failure, because the next failure replaces its details.
 */
export function failure(status: number, action: string, maxSize?: number): Error {
  if (status === StoreStatus.Corrupt) return corrupt(action, textFrom(native.shm_store_detail));
  if (status === StoreStatus.BadArgument) return new RangeError(`Cannot ${action}: an argument is out of range`);
  if (status === StoreStatus.PathTooLong) return new RangeError(`Cannot ${action}: the path is too long`);
  const [code, reason] = explain(status, maxSize);
  return new ShmError(code, `Cannot ${action}: ${reason}`);
}

/** The error for a negative status of closing. */
export function closingFailure(status: number, action: string): ShmError {
  const cause = status === StoreStatus.Lost
    ? "the disk lost a write"
    : `the system reported ${IS_WINDOWS ? "" : "E"}${textFrom(native.shm_system_error)}`;
  return new ShmError(
    "IO",
    `Cannot ${action}: ${cause}. It is closed all the same, but commits that were not durable may be lost. Check the disk`,
  );
}

function explain(status: number, maxSize: number | undefined): [ShmErrorCode, string] {
  switch (status) {
    case StoreStatus.BadBlock:
      return ["STALE_HANDLE", "the offset is not one from raw.alloc(), or its block has been freed"];
    case StoreStatus.Full:
      return [
        "OUT_OF_MEMORY",
        `it would grow beyond its maxSize${maxSize === undefined ? "" : ` of ${describeSize(maxSize)}`}, ` +
        "which is 4 GiB at most. Remove something from it",
      ];
    case StoreStatus.DiskFull:
      return [
        "OUT_OF_MEMORY",
        "the disk is full, or the file is at a quota or limit. Nothing has changed. Free some space, " +
        "or delete from the store in smaller transactions and compact() it",
      ];
    case StoreStatus.OutOfMemory:
      return ["OUT_OF_MEMORY", "the process has no memory or address space left. Check its limits (ulimit -v)"];
    case StoreStatus.LogTooLarge:
      return [
        "OUT_OF_MEMORY",
        "its log has changed more pages than fit in the memory that is left. Nothing is lost. Open it for writing in " +
        "one process that has memory for all of it, and close it again",
      ];
    case StoreStatus.TooManyHandles:
      return ["EXHAUSTED", `a file takes ${STORE_WRITER_COUNT_MAX} writers, and a process 1024 stores. Close one`];
    case StoreStatus.Closed:
      return ["CLOSED", "it is closed"];
    case StoreStatus.NotFound:
      return ["NOT_FOUND", "it or its folder does not exist. Create that first"];
    case StoreStatus.AlreadyExists:
      return ["ALREADY_EXISTS", "the file exists. Remove it, or use another path"];
    case StoreStatus.PermissionDenied:
      return [
        "PERMISSION_DENIED",
        "this user has no access, or the disk is read-only. To only read, pass readOnly: true",
      ];
    case StoreStatus.NotAFile:
      return ["CORRUPT", "the path does not lead to a regular file. Give the name of one"];
    case StoreStatus.InUse:
      return ["BORROWED", "it cannot be reformatted while it is open. Close it in every process"];
    case StoreStatus.OtherVersion:
      return [
        "INCOMPATIBLE",
        `it has format version ${textFrom(native.shm_store_detail)} and this library reads version ` +
        `${STORE_FORMAT_VERSION}. Use the release of shmpool that wrote it`,
      ];
    case StoreStatus.PartnerMissing:
      return [
        "NOT_FOUND",
        `a Store.atomic() was cut off, and only ${quote(textFrom(native.shm_store_detail))} knows whether it was ` +
        "committed. That file is missing, unreadable or another store now. Put it back",
      ];
    case StoreStatus.Unlinked:
      return [
        "NOT_FOUND",
        "its file has been deleted or replaced since it was opened, so nothing in it would last. " +
        "Save what it holds with backup(), or close it and open the path again",
      ];
    case StoreStatus.Lost:
      return [
        "IO",
        "the disk failed to store commits that were not yet durable. A Store that has seen them restores them at its " +
        "next transaction or close(). If none has, close the store everywhere, and it reopens at an earlier commit",
      ];
    case StoreStatus.Busy:
      return ["TIMEOUT", "another process keeps its folder locked. If that one is stopped, resume it"];
    case StoreStatus.Unsupported:
      if (IS_WINDOWS) return ["UNSUPPORTED", "it needs a local disk with a drive letter. Move it to one"];
      return ["UNSUPPORTED", "its filesystem lacks locks, mappings or links, or /proc is missing. Use a local disk"];
    default:
      return [
        "IO",
        `the system reported E${textFrom(native.shm_system_error)}. The last commit stands. ` +
        "Check the disk and the process's limits",
      ];
  }
}
