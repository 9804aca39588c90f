// The library's error class, and the pieces that its messages are built from.

/** Which condition a {@linkcode ShmError} reports. */
export type ShmErrorCode =
  | "OUT_OF_MEMORY"
  | "EXHAUSTED"
  | "STALE_HANDLE"
  | "CLOSED"
  | "NOT_FOUND"
  | "ALREADY_EXISTS"
  | "PERMISSION_DENIED"
  | "INCOMPATIBLE"
  | "CORRUPT"
  | "TIMEOUT"
  | "RESERVED_STATE"
  | "TRANSITION_FAILED"
  | "BORROWED"
  | "QUEUED"
  | "POISONED"
  | "PEER_DIED"
  | "UNSUPPORTED"
  | "IO";

/**
 * A condition that a correct program can meet, such as a full segment or a stale handle. Misuse
 * throws `TypeError` or `RangeError` instead.
 */
export class ShmError extends Error {
  /** Always `"ShmError"`. */
  override readonly name: string = "ShmError";
  /** Which condition it is. Programs should test this and not the message. */
  readonly code: ShmErrorCode;
  /** For `TRANSITION_FAILED`, the state that the block was in. */
  declare readonly actual?: number;
  /** From a `sendMany` that failed part-way, how many of its messages were sent. */
  declare readonly sent?: number;

  /** Makes an error with the given code. */
  constructor(code: ShmErrorCode, message: string, options?: ErrorOptions & { actual?: number; sent?: number }) {
    super(message, options);
    this.code = code;
    if (options?.actual !== undefined) this.actual = options.actual;
    if (options?.sent !== undefined) this.sent = options.sent;
  }
}

/**
 * The characters that JSON does not escape but that can upset a terminal: controls, and those that reorder or break a
 * line.
 */
const UNPRINTABLE = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** A user's text as a string literal that is safe to print on a terminal. */
export function quote(text: string): string {
  return escapeUnprintable(JSON.stringify(text));
}

/** Escapes the unprintable characters that remain in JSON, or in text whose strings have been quoted as JSON. */
export function escapeUnprintable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** The error for using something that has been closed or released. */
export function closed(action: string, reason: string): ShmError {
  return new ShmError("CLOSED", `Cannot ${action}: ${reason}`);
}

/** Appended to the message of a `CLOSED` error when the object was closed by the end of its `using`. */
export const SCOPE_ENDED = ", because the scope of its `using` has ended. At the top level of a module that is once " +
  "the module has run, before a server's first request. Declare it with `const` to keep it open";

/** The error for using a named structure that this object has left. */
export function closedHere(action: string, isDisposed: boolean): ShmError {
  return closed(action, `it is closed here${isDisposed ? SCOPE_ENDED : ". Open it again"}`);
}

/** Formats a size like `1073741824 bytes (1 GiB)`. */
export function describeSize(bytes: number): string {
  const power = [3, 2, 1].find((power) => bytes >= 1024 ** power);
  if (power === undefined) return `${bytes} bytes`;
  return `${bytes} bytes (${Number((bytes / 1024 ** power).toFixed(1))} ${"KMG"[power - 1]}iB)`;
}

/** The error for an option that contradicts what is stored. */
export function contradiction(action: string, option: string, given: unknown, stored: unknown): ShmError {
  const show = (value: unknown): string => Array.isArray(value) ? `[${value.join(", ")}]` : String(value);
  return new ShmError(
    "INCOMPATIBLE",
    `Cannot ${action}: ${option} is ${show(given)} here but ${show(stored)} in the existing one. ` +
      `Leave ${option} out to take the stored value, or use another name`,
  );
}
