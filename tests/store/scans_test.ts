// A callback that reaches more references than it holds strongly.

import { assert, describe, it } from "../support/harness.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";
import { freshFolder, IN_MEMORY } from "./support.ts";

const SUM = 999_999 * 500_000;
/** Keeping each reference of the second half would take over 100 MiB. Dead slots that await a sweep take up to 40. */
const GROWTH_MAX = 60;

async function scan(role) {
  using folder = freshFolder(IN_MEMORY);
  const flags = THIS_RUNTIME !== "bun" ? ["--v8-flags=--expose-gc"] : [];
  const script = new URL("scanner.ts", import.meta.url);
  await using peer = new Peer(THIS_RUNTIME, script, role, { path: folder.file() }, { flags });
  const { growth, ...result } = await peer.next();
  assert.ok(growth < GROWTH_MAX, `The second half of the scan kept ${growth} MiB`);
  return result;
}

describe("a scan of a million structs in one callback", () => {
  it("takes bounded memory in a vector, and keeps the references that are held or used as weak keys", async () => {
    assert.deepEqual(await scan("vector"), { sum: SUM, found: [true, "label", true], held: 300_000 });
  });

  it("takes bounded memory in a list, and leaves the built-in methods as they were", async () => {
    assert.deepEqual(await scan("list"), { sum: SUM, isRestored: true });
  });
});
