// The module in the older runtimes of scripts/runtimes, beside today's. `npm run test:cross -- older` runs this.

import { fileURLToPath } from "node:url";
import { assert, describe, GiB, it } from "../support/harness.ts";
import { Peer } from "../support/processes.ts";
import { identify, PACKAGE, starter, STEPS } from "./scenario.ts";
import { assertEchoes, PEERS } from "./support.ts";

const TIMERS = "keeps its timers, and exits while some are set";

function commandOf(version, ...denoFlags) {
  const folder = fileURLToPath(new URL(`../../scripts/runtimes/node_modules/${version}`, import.meta.url));
  if (version.startsWith("bun")) return [`${folder}/bin/bun`];
  // Versions of Deno that share a cache keep emptying it.
  return ["env", `DENO_DIR=${folder}/cache`, `${folder}/deno`, "run", "-A", "--no-config", ...denoFlags];
}

/** Starts a role of peers.ts, which loads the checkout's sources. */
function start(version, role, input = {}) {
  const program = [...commandOf(version), fileURLToPath(PEERS), role, JSON.stringify(input)];
  return new Peer(null, null, null, null, { program });
}

async function resultOf(version, role) {
  await using peer = start(version, role);
  return await peer.result();
}

for (const version of ["deno-2.2", "deno-2.5", "deno-2.7", "deno-2.8", "bun-1.3", "bun-1.4"]) {
  describe(version, () => {
    // The flag makes Deno treat it as an npm package.
    const startPackaged = starter(commandOf(version, "--node-modules-dir=manual"), PACKAGE);

    it("chooses its own library, and leaves no segment when it exits", async () => {
      assert.match((await identify(startPackaged)).join(), /^[^,]*\/linux-x64-glibc\/libshmpool\.so$/);
    });

    for (const [name, step] of Object.entries(STEPS)) it(name, () => step(startPackaged));

    it("sleeps and is woken, from a checkout", () => assertEchoes((role, input) => start(version, role, input)));

    it("keeps its timers, from a checkout", () => STEPS[TIMERS](starter(commandOf(version))));

    it("gives a view of 4 GiB, or says that it cannot", async () => {
      const result = await resultOf(version, "largeView");
      if (version === "bun-1.3") assert.match(result, /^UNSUPPORTED: .*Bun 1\.4/);
      else assert.equal(result, 4 * GiB);
    });

    it("runs a WorkerPool, or says that it cannot", async () => {
      const result = await resultOf(version, "pool");
      if (version === "deno-2.2") assert.match(result, /^UNSUPPORTED: .*Deno 2\.5/);
      else assert.equal(result, version.split("-")[0]);
    });
  });
}

describe("a runtime that is too old", () => {
  it("is told the version that it needs", async () => {
    assert.match(await resultOf("deno-2.1", "open"), /^UNSUPPORTED: .*needs Deno 2\.2 or later, and this is 2\.1\.14/);
    assert.match(await resultOf("bun-1.2", "open"), /^UNSUPPORTED: .*needs Bun 1\.3 or later, and this is 1\.2\.23/);
  });
});
