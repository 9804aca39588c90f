// The released commit, for tests of a rolling upgrade. `npm run build:released` builds it, and so does `npm test`.
//
// A test starts `releasedPeer(...)`, whose role gets the old module from `await importReleased()`.

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Peer } from "./processes.ts";

/** Has mod.ts, lib, include and zig, with the library in zig/zig-out. */
export const RELEASED = fileURLToPath(new URL("../../zig/.zig-cache/released/91e1d3f", import.meta.url));

function assertBuilt() {
  if (!existsSync(RELEASED)) throw new Error("The released commit is not built: run `npm run build:released`");
}

/** What the released mod.ts exports. It loads its own library, so it can also be used beside today's in one process. */
export function importReleased() {
  assertBuilt();
  return import(`${RELEASED}/mod.ts`);
}

/** A `Peer` that is allowed to call `importReleased`. */
export function releasedPeer(runtime, script, role, input = {}, { flags = [], prefix = [] } = {}) {
  assertBuilt();
  const all = flags.includes("--allow-all") ? flags : ["--allow-read", ...flags];
  return new Peer(runtime, script, role, input, { flags: all, prefix });
}
