// `--version`. It loads nothing native, so it also answers where the library is missing.

import { FORMAT_VERSION } from "../ffi/symbols.ts";
import type { Outcome } from "./commands.ts";

/** As in package.json, which the command line has no permission to read. */
const VERSION = "0.1.0";

export function version(): Outcome {
  return {
    data: { version: VERSION, segmentFormat: FORMAT_VERSION, runtime: navigator.userAgent },
    lines: () => [`shmpool ${VERSION}`],
  };
}
