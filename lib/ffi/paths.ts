// File URLs and paths, without `node:url`, which Deno is slow to load.

import { IS_WINDOWS } from "./runtime_name.ts";

/** The path of a `file:` URL without a host. It throws a URIError for a % that starts no escape. */
export function pathOfFileUrl(url: URL): string {
  const path = decodeURIComponent(url.pathname);
  return IS_WINDOWS ? path.replace(/^\/(?=[a-z]:)/i, "").replaceAll("/", "\\") : path;
}
