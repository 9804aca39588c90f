// The released commit, for tests of a rolling upgrade. `npm run build:released` builds it, and so does `npm test`.
//
// A test starts `releasedPeer(...)`, whose role gets the old module from `await importReleased()`.

import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Peer, THIS_RUNTIME } from "./processes.ts";

/** Has mod.ts, lib, include and zig, with the library in zig/zig-out. */
export const RELEASED = fileURLToPath(new URL("../../zig/.zig-cache/released/91e1d3f", import.meta.url));

function assertBuilt() {
  if (!existsSync(RELEASED)) throw new Error("The released commit is not built: run `npm run build:released`");
}

let hooks = null;

/** The release has no adapter for Node. This lends it today's, which then binds the release's own library. */
function lendNodeAdapter() {
  const folder = `${pathToFileURL(RELEASED)}/lib/ffi/`;
  const lent = ["node.ts", "binding.ts", "net_watcher.ts", "pipe_watcher.ts", "runtime_name.ts"];
  const module = (source) => ({ format: "module-typescript", source, shortCircuit: true });
  return process.getBuiltinModule("node:module").registerHooks({
    resolve(specifier, context, next) {
      const isLent = context.parentURL?.startsWith(folder) && lent.includes(specifier.slice(2));
      return isLent ? { url: folder + specifier.slice(2), shortCircuit: true } : next(specifier, context);
    },
    load(url, context, next) {
      const name = url.startsWith(folder) ? url.slice(folder.length) : null;
      if (lent.includes(name)) return module(readFileSync(new URL(`../../lib/ffi/${name}`, import.meta.url), "utf8"));
      if (name !== "native.ts") return next(url, context);
      const source = readFileSync(new URL(url), "utf8").replace('"Bun" in globalThis', "true").replace(
        '{ bunTarget, openWithBun } from "./bun.ts"',
        '{ nodeTarget as bunTarget, openWithNode as openWithBun } from "./node.ts"',
      );
      return module(source);
    },
  });
}

/** What the released mod.ts exports. It loads its own library, so it can also be used beside today's in one process. */
export function importReleased() {
  assertBuilt();
  if (THIS_RUNTIME === "node") hooks ??= lendNodeAdapter();
  return import(`${RELEASED}/mod.ts`);
}

/** A `Peer` that is allowed to call `importReleased`. */
export function releasedPeer(runtime, script, role, input = {}, { flags = [], prefix = [] } = {}) {
  assertBuilt();
  const all = flags.includes("--allow-all") ? flags : ["--allow-read", ...flags];
  return new Peer(runtime, script, role, input, { flags: all, prefix });
}
