// Checks a store's path and encodes it for the native library.

import { encoder, wrongType } from "../../arguments.ts";
import { pathOfFileUrl } from "../../ffi/paths.ts";
import { IS_WINDOWS } from "../../ffi/runtime_name.ts";

function pathOf(url: URL): string {
  try {
    if (url.protocol === "file:" && url.host === "" && !(IS_WINDOWS ? /%2f|%5c/i : /%2f/i).test(url.pathname)) {
      return pathOfFileUrl(url);
    }
  } catch {
    // It has a % that starts no escape.
  }
  throw wrongType("path", "a local file: URL with valid escapes", url.href);
}

export function encodePath(path: string | URL): Uint8Array {
  if (path instanceof URL) path = pathOf(path);
  if (typeof path !== "string" || path === "" || path.includes("\0") || !path.isWellFormed()) {
    throw wrongType("path", "a file's path or URL", path);
  }
  return encoder.encode(path);
}
