// Opens a segment: checks the options, and makes the attachment.

import { checkBoolean, checkInteger, encodeName, wrongType } from "../arguments.ts";
import { contradiction, quote } from "../errors.ts";
import { currentDirectory, inDirectory } from "../ffi/directory.ts";
import { load, native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, SEGMENT_SIZE_MAX, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { Attachment } from "./attachment.ts";
import { ANY_TEMPORARY, registerAttachment } from "./hot_reload.ts";

/** Options of `Segment.list` and `Segment.unlink`, which `Segment.open` and `Segment.temp` take too. */
export interface DirectoryOptions {
  /**
   * The absolute path of the directory that holds the segment's file, on Linux. All who share a segment must name the
   * same one. Default: the environment variable `SHMPOOL_DIRECTORY`, or else `/dev/shm`.
   */
  directory?: string;
}

/**
 * Options of `Segment.open`. `size`, `keep` and `mode` are stored by the creator: a later opener
 * may leave them out, and gets `INCOMPATIBLE` if it contradicts them.
 */
export interface SegmentOptions extends DirectoryOptions {
  /** The most bytes that its blocks can take, up to 64 GiB. Memory is committed as it is used. Default: 1 GiB. */
  size?: number;
  /** With `false`, a missing segment throws `NOT_FOUND`. Default: `true`. */
  create?: boolean;
  /** With `true`, an existing segment throws `ALREADY_EXISTS`. Default: `false`. */
  createNew?: boolean;
  /** With `false`, the last attachment to leave removes the segment, contents and all. Default: `false`. */
  keep?: boolean;
  /** The file's permissions; the umask does not apply. Default: `0o600`. */
  mode?: number;
  /**
   * The id of another user whose segment may be joined, or `"any"`. Whoever can write a segment can corrupt it, so by
   * default only segments of this user and of root are joined, unless `mode` lets everyone write.
   */
  owner?: number | "any";
  /** Keeps the memory that this attachment touches out of swap, if limits allow. Default: `false`. */
  pin?: boolean;
  /** For debugging: releasing detaches a block's views, and leaks are reported. Default: `false`. */
  checked?: boolean;
  /**
   * What to do with a segment whose processes were all killed, as by Ctrl-C. `"recover"` keeps its messages, names
   * and caches, and `"reset"` starts empty. One that has `keep` is never abandoned. Default: `"recover"`.
   */
  ifAbandoned?: "recover" | "reset";
  /**
   * For `bun --hot`. Opening closes the attachments to this name that the code from before a reload opened with `hot`,
   * as if that code had exited: its loops over messages end, and its other waits never settle. Without a reload it does
   * nothing. Default: `false`.
   */
  hot?: boolean;
}

const SEGMENT_OPTIONS = knownOptions<SegmentOptions>("Segment.open", {
  size: true,
  create: true,
  createNew: true,
  keep: true,
  mode: true,
  owner: true,
  pin: true,
  checked: true,
  ifAbandoned: true,
  hot: true,
  directory: true,
});

const DIRECTORY_OPTIONS = {
  list: knownOptions<DirectoryOptions>("Segment.list", { directory: true }),
  unlink: knownOptions<DirectoryOptions>("Segment.unlink", { directory: true }),
};

/** Returns the directory that the options name, if any. */
export function checkDirectoryOptions(
  options: DirectoryOptions | undefined,
  method: keyof typeof DIRECTORY_OPTIONS,
): string | undefined {
  checkOptions(options, DIRECTORY_OPTIONS[method]);
  return options?.directory;
}

const directories = new WeakMap<Attachment, string>();

/** The directory that holds the file of an attachment's segment. */
export function directoryOf(attachment: Attachment): string {
  return directories.get(attachment)!;
}

export interface Opened {
  attachment: Attachment;
  size: number;
  created: boolean;
}

const LEFT_OUT = -1;
const ANY_OWNER = -2;
const OTHERS_WRITE = 0o002;

function trustedOwner(owner: SegmentOptions["owner"], mode: number): number {
  if (owner === undefined) return mode !== LEFT_OUT && (mode & OTHERS_WRITE) !== 0 ? ANY_OWNER : LEFT_OUT;
  return owner === "any" ? ANY_OWNER : checkInteger("owner", owner, 0, 2 ** 32 - 1);
}

const TEMPORARY_PREFIX = "temp-";
const sweptDirectories = new Set<string | undefined>();

/** A thread's first call also removes abandoned temporary segments, because nobody will ever open them again. */
export function attachTemporary(options: SegmentOptions | undefined): Opened {
  checkOptions(options, SEGMENT_OPTIONS);
  const name = TEMPORARY_PREFIX + crypto.randomUUID();
  const directory = options?.directory;
  if (!sweptDirectories.has(directory)) {
    load();
    const prefix = encodeName(TEMPORARY_PREFIX);
    inDirectory(directory, () => native.shm_remove_abandoned(prefix, TEMPORARY_PREFIX.length, name.length));
    sweptDirectories.add(directory);
  }
  return attach(name, { ...options, createNew: true }, ANY_TEMPORARY);
}

/** After a hot reload, the new attachment replaces the earlier ones that have the same `reloadKey`. */
export function attach(name: string, options: SegmentOptions = {}, reloadKey?: string): Opened {
  const bytes = encodeName(name);
  checkOptions(options, SEGMENT_OPTIONS);
  const { directory } = options;
  const { size: givenSize, mode: givenMode } = options;
  const size = givenSize === undefined ? LEFT_OUT : checkInteger("size", givenSize, 1, SEGMENT_SIZE_MAX);
  const mode = givenMode === undefined ? LEFT_OUT : checkInteger("mode", givenMode, 0, 0o777);
  const owner = trustedOwner(options.owner, mode);
  const keep = checkBoolean("keep", options.keep);
  const create = checkBoolean("create", options.create) ?? true;
  const createNew = checkBoolean("createNew", options.createNew) ?? false;
  const pin = checkBoolean("pin", options.pin) ?? false;
  const debug = checkBoolean("checked", options.checked) ?? false;
  const hot = checkBoolean("hot", options.hot) ?? false;
  const { ifAbandoned = "recover" } = options;
  if (ifAbandoned !== "recover" && ifAbandoned !== "reset") {
    throw wrongType("ifAbandoned", '"recover" or "reset"', ifAbandoned);
  }
  if (createNew && !create) throw new TypeError("createNew: true contradicts create: false");

  load();
  const action = `open segment ${quote(name)}`;
  const creation = createNew ? 2 : Number(create);
  const reset = Number(ifAbandoned === "reset");
  const [id, place] = inDirectory(directory, (): [number, string] => {
    const place = currentDirectory();
    const result = native.shm_open(bytes, bytes.length, creation, size, Number(keep ?? LEFT_OUT), mode, owner, reset);
    return [result === Status.OtherOptions ? result : checked(result, action), place];
  });
  if (id === Status.OtherOptions) {
    if (size !== LEFT_OUT && size !== reply[Reply.size]) throw contradiction(action, "size", size, reply[Reply.size]);
    if (keep !== undefined && Number(keep) !== reply[Reply.keep]) throw contradiction(action, "keep", keep, !keep);
    throw contradiction(action, "mode", `0o${mode.toString(8)}`, `0o${reply[Reply.mode].toString(8)}`);
  }
  const opened = {
    size: reply[Reply.size],
    created: reply[Reply.created] !== 0,
    attachment: new Attachment(id | 0, name, reply[Reply.address], reply[Reply.size], debug),
  };
  if (pin) native.shm_pin(id);
  directories.set(opened.attachment, place);
  reloadKey ??= place === currentDirectory() ? name : `${place}/${name}`;
  registerAttachment(opened.attachment, reloadKey, hot);
  return opened;
}
