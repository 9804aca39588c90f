// How a checkout loads the MessagePack library.

import type { Tree } from "./format.ts";

export interface Library {
  Packr: new (options: object) => { pack(tree: Tree): Uint8Array; unpack(bytes: Uint8Array): unknown };
}

export function loadLibrary(): Library {
  return process.getBuiltinModule("node:module").createRequire(import.meta.url)("msgpackr/index-no-eval");
}
