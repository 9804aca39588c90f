// The directory in which the native library finds segments. Each thread has its own.

import { decoder, encoder, wrongType } from "../arguments.ts";
import { quote, ShmError } from "../errors.ts";
import { load, native } from "./native.ts";
import { Status } from "./symbols.ts";

const LENGTH_MAX = 255;
const NO_CHOICE = new Uint8Array(1);

/** Whether this thread may have segments in more than one directory. */
export let usesSeveralDirectories = false;

/** The directory that a call without the option would use now. */
export function currentDirectory(): string {
  const text = new Uint8Array(LENGTH_MAX);
  return decoder.decode(text.subarray(0, native.shm_current_directory(text, text.length)));
}

/** Makes this the directory of all later calls. */
export function chooseDirectory(directory: string): void {
  if (typeof directory !== "string") throw wrongType("directory", "a string", directory);
  load();
  const bytes = encoder.encode(directory);
  const status = directory === "" ? Status.BadArgument : native.shm_choose_directory(bytes, bytes.length);
  if (status === Status.BadArgument) {
    throw new RangeError(
      `directory must be an absolute path of at most ${LENGTH_MAX} bytes, but is ${quote(directory)}`,
    );
  }
  if (status < 0) {
    throw new ShmError(
      "UNSUPPORTED",
      `Cannot use directory ${quote(directory)}: macOS has no choice. Leave it out`,
    );
  }
}

/** Runs synchronous calls in a directory, or in the default one if that is undefined. */
export function inDirectory<Result>(directory: string | undefined, action: () => Result): Result {
  if (directory === undefined) return action();
  load();
  const usual = currentDirectory();
  chooseDirectory(directory);
  try {
    usesSeveralDirectories ||= currentDirectory() !== usual;
    return action();
  } finally {
    native.shm_choose_directory(NO_CHOICE, 0);
  }
}
